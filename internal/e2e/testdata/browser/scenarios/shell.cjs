// What is on every page, signing in, and the pages of clusters and consumers.
const assert = require("node:assert/strict");
const { CUT_OFF, emit, rewrite, stopRewriting } = require("../steps.cjs");

const BANNER = "#banners p";
const STATE = "header .state";

/** Runs the page's clock forward until it shows something, to save the waits between its checks. */
const seeSoon = (t, selector, pattern) =>
  t.eventually(async () => {
    const shown = (await t.page.locator(`${selector} >> visible=true`).allTextContents()).join("\n");
    if (!pattern.test(shown)) await t.page.clock.fastForward(500);
    assert.match(shown, pattern);
  });

/** Whether the element is in the window, with nothing on top of it. */
const isInSight = (t, selector) =>
  t.page.locator(selector).evaluate((element) => {
    const { left, top } = element.getBoundingClientRect();
    return element.contains(document.elementFromPoint(left + 20, top + 10));
  });

exports.consumers = async (t) => {
  await fetch(`${t.url}v1/changes?types=Css&cursor=latest&consumer=invoices`);
  await fetch(`${t.url}v1/changes?types=User&cursor=latest&consumer=directory`);
  await emit(t, 3);
  await t.page.clock.install();
  await t.page.goto(`${t.url}?page=consumers`);
  await seeSoon(t, ".consumers tbody tr", /^cmdbwebhookFailing[1-9].*\nBegan to fail .* ago: .*502/);
  await seeSoon(t, ".consumers tbody tr", /directoryclientCaught up0.*\ninvoicesclientBehind3/);
  await t.see(".heading", /3 consumers, 1 failing/);
  await t.shoot("consumers");

  await rewrite(t, "**/v1/consumers*", (json) => {
    // The time is ahead, so that it stays recent while the page's clock is run forward.
    const lastSeenTime = new Date(Date.now() + 3_600_000);
    const busy = { name: "busy", kind: "webhook", lagChanges: "2", lastSeenTime };
    const backlogged = { ...busy, name: "backlogged", lagChanges: "200" };
    const stuck = { ...busy, name: "stuck", lastSeenTime: new Date(Date.now() - 60_000) };
    json.consumers.push(busy, backlogged, stuck);
  });
  await seeSoon(t, ".consumers tbody tr", /busywebhookKeeping up2.*\nbackloggedwebhookBehind.*\nstuckwebhookBehind/);
  await stopRewriting(t);

  t.expectFailedRequests(CUT_OFF);
  const colour = () => t.page.getByText("Caught up").evaluate((state) => getComputedStyle(state).color);
  // Running the clock forward may have timed a request out, which turns the list grey too.
  await t.seeAll(".outdated", []);
  const green = await colour();
  await t.page.route("**/v1/consumers*", (route) => route.abort());
  await seeSoon(t, "main .notice", /The list cannot be renewed/);
  assert.notEqual(await colour(), green);

  // The error stays in sight on a page that is scrolled.
  await t.page.setViewportSize({ width: 360, height: 200 });
  await t.page.evaluate(() => scrollTo(0, 300));
  assert.ok(await isInSight(t, "main .notice"));
};

exports.staysInSight = async (t) => {
  const { clusters } = await (await fetch(`${t.url}v1/clusters`)).json();
  const [cluster] = clusters;
  let isHung = false;
  await t.page.clock.install();
  await t.page.route("**/v1/clusters*", (route) => isHung || route.fulfill({ json: { clusters } }));
  const estimatedFinishTime = new Date(Date.now() + 2.9 * 3_600_000);
  Object.assign(cluster.tracking[1], { loaded: false, objectCount: 400, fetchedCount: 100, estimatedFinishTime });
  await t.page.goto(`${t.url}?page=clusters`);
  await t.see(STATE, /^Loading, about 3 h left/);
  await t.see(".tracking", /Loading, 25%, about 3 h left/);
  await t.shoot("clusters-loading");

  // The page goes on changing around a selection.
  await t.page.getByText(cluster.queueInfo.queueId).selectText();
  Object.assign(cluster.tracking[1], { loaded: true, healing: true, staleCount: 200 });
  cluster.queueInfo.healing = true;
  await seeSoon(t, ".tracking", /Rechecking, 50%, about 3 h left/);
  await t.see(STATE, /^Rechecking, about 3 h left/);
  // The text alone is no reason to name a cause.
  cluster.lastError = "CUCM refused the user name or password";
  cluster.queueInfo.connected = false;
  await seeSoon(t, ".cluster .state", /Polls failing/);
  assert.equal(await t.page.evaluate(() => String(getSelection())), cluster.queueInfo.queueId);

  for (const width of [320, 770]) {
    await t.page.setViewportSize({ width, height: 250 });
    assert.equal(await t.page.evaluate(() => document.documentElement.scrollWidth), width);
    await t.page.evaluate(() => scrollTo(0, 0));
    for (const page of ["compare", "consumers", "clusters"]) assert.ok(await isInSight(t, `nav a[href$=${page}]`));
    await t.page.evaluate(() => scrollTo(0, 1000));
    assert.ok(await isInSight(t, BANNER), `the banner at a width of ${width}`);
  }

  isHung = true;
  await seeSoon(t, BANNER, /The gateway is slow to answer/);
  await t.see(".cluster .state", /Waiting for the gateway/);
};

exports.troubledCUCM = async (t) => {
  t.expectFailedRequests(CUT_OFF);
  await t.page.clock.install();
  await t.page.goto(`${t.url}?page=clusters`);
  await t.see(STATE, /Connected/);
  await t.see(".cluster .foot", /^No types are tracked/);
  await t.cue("hang");
  await seeSoon(t, BANNER, /A poll of CUCM is overdue\. Changes made since .* are not shown yet/);
  await t.seeAll(".state", ["Poll overdue", "Poll overdue"]);

  await t.cue("kill");
  await t.cue("refusePassword");
  await t.cue("start");
  await t.cue("expose");
  await seeSoon(t, BANNER, /^CUCM refuses the gateway's login\./);
  await t.seeAll(".state", ["Login refused", "Login refused"]);
  await t.shoot("clusters-refused");
};

exports.signIn = async (t) => {
  t.expectFailedRequests(/401/);
  const cluster = t.page.getByRole("textbox", { name: "Cluster" });
  await t.page.goto(`${t.url}?page=clusters`);
  await t.page.getByLabel("User name").fill(t.user);
  await t.page.getByLabel("Password").fill(t.password);
  await t.press("Sign in");
  await t.see(".sign-in [role=alert]", /^Enter the name of your account's cluster/);
  await t.page.keyboard.type("cucm-pub.example.com");
  await t.press("Sign in");
  await t.see(".sign-in [role=alert]", /^No cluster of that name/);
  assert.doesNotMatch(await t.page.locator("body").innerText(), /\b(eu|us)\b/);
  await t.shoot("sign-in");
  await cluster.fill("us");
  await t.press("Sign in");
  await t.seeAll(".cluster h2", ["us"]);

  // Another tab shows the form, and this one keeps its way out.
  const other = await t.page.context().newPage();
  await other.route("**/v1/clusters*", (route) => route.fulfill({ status: 401 }));
  await other.goto(t.url);
  assert.equal(await other.getByRole("textbox", { name: "Cluster" }).inputValue(), "us");
  await t.page.getByRole("link", { name: "Consumers" }).click();
  await t.see(".heading", /0 consumers/);
  await t.press("Sign out");

  // A sign-in here ends the other tab's form too.
  await other.unrouteAll();
  await t.page.getByRole("radio", { name: "Token" }).check();
  await t.page.getByLabel("Access token").fill(t.token);
  await t.press("Sign in");
  await other.getByRole("button", { name: "Sign out" }).waitFor();
  await other.close();

  await t.page.getByRole("link", { name: "Clusters" }).click();
  await t.see(".cluster .foot", /^Your credential opens only Css\. No type that is open to you is tracked\./);
  await t.page.getByRole("link", { name: "Compare" }).click();
  await t.see(".outcome", /Your credential opens only Css/);
};
