// The Changes page. browser_feed_test.go sets the stages.
const assert = require("node:assert/strict");
const fs = require("node:fs/promises");
const { emit, seeCount, param, editCluster, stopRewriting } = require("../steps.cjs");

const ROWS = ".changes tbody tr";
const STATE = ".feed .state";
const FOOT = ".feed .foot";
const SUMMARY = ".chart .bar";
const HOUR = 3_600_000;

const iso = (time) => new Date(time).toISOString();
const isList = (url) => url.pathname === "/v1/changes";

async function filter(t, label, text) {
  await t.page.getByLabel(label, { exact: true }).fill(text);
  await t.press("Apply");
}

exports.trackedJob = async (t) => {
  await t.page.goto(t.url);
  await t.see(STATE, /Live/);
  const phones = await t.cue("removeService");
  await t.seeAll(".job .name", [`${phones} changes`]);
  await t.seeAll(".cause", ["Likely cause: IpPhoneServices Company Directory was removed"]);
  await t.see(".job .tag", /services\/service.*Company Directory → empty/);
  await seeCount(t, ROWS, 2);
  await emit(t, 3);
  await t.see(SUMMARY, new RegExp(`Activity${phones + 4} changes`));
  await t.shoot("feed-job");

  // A chat message links to the job's type alone, which the cause is not of.
  await t.page.goto(`${t.url}?types=Phone`);
  await t.see(".cause", /Company Directory/);
  await t.press("Open");
  await t.see(".rest", new RegExp(`20 of ${phones} shown`));
  await t.shoot("feed-job-open");
  await t.press("Show more");
  await t.see(".rest", new RegExp(`${phones} of ${phones} shown`));
  assert.equal(new Set(await t.texts(".member .name")).size, phones);
  await t.press("Close");
  await seeCount(t, ROWS, 1);

  // The filtered field comes first, even one that is otherwise hidden.
  await filter(t, "Fields", "versionStamp");
  await t.see(".job .path", /^versionStamp/);
  await filter(t, "Fields", "descripton");
  await t.see(".feed .notice", /did you mean "description"/);
};

exports.guidesBurst = async (t) => {
  await t.page.goto(t.url);
  await t.see(STATE, /Live/);
  await emit(t, 2);
  await t.cue("burst", { count: 10_000 });
  const seeJob = async () => {
    await t.seeAll(".job .name", ["10,000 changes"]);
    await t.see(".cause", /^Likely cause: IpPhoneServices/);
    await t.seeAll(".type", ["Phone", "IpPhoneServices", "Css", "Css"]);
  };
  await seeJob();

  await filter(t, "Fields", "description");
  await t.see(SUMMARY, /2 changes to description, and 10,001 that may match/);
  await seeJob();
  await t.seeAll("tr:has(.may-match) .type", ["Phone", "IpPhoneServices"]);
  await t.shoot("feed-may-match");

  // The export goes on for as long as there are pages, and a double click neither ends it nor doubles it.
  let pages = 0;
  await t.page.route(isList, async (route) => {
    const changedTags = Array.from({ length: 130_000 }, () => ({ name: "n", value: "" }));
    const changes = [{ observedTime: "", type: "", uuid: "", queueId: "", action: "ACTION_ADD", changedTags }];
    if (++pages > 2) await route.continue();
    else await route.fulfill({ json: { changes, hasMore: true, nextCursor: "latest" } });
  });
  const [download] = await Promise.all([
    t.page.waitForEvent("download"),
    t.page.getByRole("button", { name: "Export CSV" }).dblclick(),
  ]);
  await t.see(".export", /Saved 270,003 lines/);
  const text = await fs.readFile(await download.path(), "utf8");
  const lines = text.trimEnd().split("\r\n");
  assert.equal(lines.length, 1 + 270_003);
  assert.equal(lines.filter((line) => line.endsWith('"may match"')).length, 270_001);
};

exports.place = async (t) => {
  t.expectFailedRequests(/40[04]/);
  await emit(t, 150);
  await t.cue("catchUp");
  await t.page.goto(t.url);
  await seeCount(t, ROWS, 100);
  await t.press("Pause");
  await t.page.getByLabel("Types").fill("Lin");
  await emit(t, 1);
  await t.see(".newer", /Show 1 new change/);
  await t.page.getByLabel("Chart range").selectOption("1h");
  await t.page.getByLabel("Ids and stamps").check();
  await t.see(SUMMARY, /151 changes, in bars of 1 min/);
  await t.see(STATE, /Paused/);
  assert.equal(await t.page.getByLabel("Types").inputValue(), "Lin");

  await t.page.getByRole("button", { name: "Load older" }).focus();
  await t.page.keyboard.press("Enter");
  await t.seeAll("tr:focus ins", ["50"]);

  const link = t.page.locator(ROWS).nth(130).getByRole("link");
  await link.scrollIntoViewIfNeeded();
  const scroll = await t.page.evaluate(() => scrollY);
  await link.click();
  await t.page.locator(".filters").waitFor({ state: "detached" });
  await t.page.goBack();
  await t.see(STATE, /Paused/);
  await seeCount(t, ROWS, 150);
  await t.eventually(async () => assert.ok(Math.abs((await t.page.evaluate(() => scrollY)) - scroll) < 2));
  await emit(t, 1);
  await t.see(".newer", /Show 2 new changes/);

  await t.page.setViewportSize({ width: 360, height: 700 });
  await t.eventually(async () => assert.ok((await t.page.locator(".plot button").first().boundingBox()).width >= 24));
};

exports.times = async (t) => {
  const { total } = await (await t.page.request.get(`${t.url}v1/changes:count`)).json();
  await emit(t, 1);
  const all = new RegExp(`Activity${Number(total) + 1} changes?,`);
  await t.page.goto(`${t.url}?until=${iso(Date.now() + 48 * HOUR)}`);
  await t.see(SUMMARY, all);

  // The last bar is an hour long, but it covers nothing after To.
  await t.page.goto(`${t.url}?since=2025-01-01T00:00:00Z&until=2025-01-04T00:10:00Z`);
  const lastBar = t.page.locator(".plot button").last();
  assert.match(await lastBar.getAttribute("title"), /^4 Jan 05:30:00 to 05:40:00/);

  // With only From, the chart grows as time passes.
  await t.page.goto(`${t.url}?since=${iso(Date.now() - HOUR)}`);
  await t.see(SUMMARY, all);
  const later = Date.now() + 5 * HOUR;
  const isCount = (url) => url.pathname === "/v1/changes:count";
  await t.page.route(
    (url) => isCount(url) || url.pathname === "/v1/clusters",
    async (route) => {
      const response = await route.fetch();
      await route.fulfill({ response, headers: { ...response.headers(), date: new Date(later).toUTCString() } });
    },
  );
  await t.see(SUMMARY, new RegExp(`${all.source} in bars of 5 min`));
  await stopRewriting(t);

  // In London, 01:30 on this day came at 00:30 UTC and again at 01:30 UTC.
  const london = await t.page.context().browser().newContext({ timezoneId: "Europe/London", locale: "en-GB" });
  try {
    const page = await london.newPage();
    const apply = () => page.getByRole("button", { name: "Apply" }).click();
    await page.goto(`${t.url}?since=2025-10-26T01:30:00Z`);
    await page.getByLabel("Action").selectOption("update");
    assert.equal(param({ page }, "since"), "2025-10-26T01:30:00Z");
    await page.getByLabel("From", { exact: true }).fill("2025-10-26T01:45");
    await apply();
    assert.equal(param({ page }, "since"), "2025-10-26T01:45:00Z");
    await page.getByRole("combobox", { name: /comes twice/ }).selectOption("1st (BST)");
    await apply();
    assert.equal(param({ page }, "since"), "2025-10-26T00:45:00Z");
  } finally {
    await london.close();
  }
};

/** A job whose fetches come over half an hour, between other changes that push its start out of the window. */
exports.slowJob = async (t) => {
  // The last fetch is stamped ahead, so that it counts as recent however slow the test is.
  const began = Date.now() - HOUR / 3;
  const entry = (n) => {
    const change = { cursor: `c${n}`, observedTime: iso(began + n * 3000), action: "ACTION_UPDATE" };
    if (n % 3 === 2) return { ...change, type: "Css", uuid: "css", changedTags: [{ name: "name", value: `${n}` }] };
    const fetched = { derived: true, cause: { observedTime: iso(began) } };
    return { ...change, ...fetched, type: "Phone", uuid: `u${n}`, changedTags: [{ name: "services", value: "" }] };
  };
  const log = Array.from({ length: 600 }, (_, n) => entry(n));
  await t.page.route(isList, async (route) => {
    const asked = new URL(route.request().url()).searchParams;
    const real = await (await t.page.request.get(`${t.url}v1/changes?newest_first&page_size=1`)).json();
    const end = asked.has("actions") ? 0 : Number(asked.get("cursor")?.slice(1) ?? log.length);
    const start = Math.max(0, end - Number(asked.get("page_size")));
    const changes = log.slice(start, end).reverse();
    await route.fulfill({ json: { ...real, changes, hasMore: start > 0, nextCursor: `c${start}` } });
  });
  await editCluster(t, (cluster) => {
    const estimatedFinishTime = iso(Date.now() + HOUR / 2 + 25_000);
    cluster.tracking = [{ type: "Phone", loaded: true, objectCount: 10_000, staleCount: 9000, estimatedFinishTime }];
  });
  await t.page.goto(t.url);
  await t.see(".unfetched", /yet to fetch 9,000 Phone objects, which takes about 30 min/);
  await t.see(FOOT, /101 rows shown/);
  await t.seeAll(".job .name", ["At least 400 changes"]);
  await t.press("Load older");
  await t.see(FOOT, /nothing older/);
  await seeCount(t, ROWS, 201);
  await t.seeAll(".job .name", ["400 changes so far"]);
  await stopRewriting(t);
};

exports.emptyAnswers = async (t) => {
  await editCluster(t, (cluster) => {
    cluster.allowedTypes = ["Line"];
  });
  await t.page.goto(`${t.url}?actions=add`);
  await t.see(FOOT, /Nothing to show, but .* opens only Line/);
  await stopRewriting(t);

  // While a poll hangs, the cluster still counts as connected.
  await editCluster(t, (cluster) => {
    cluster.pollOverdue = true;
  });
  await t.page.reload();
  await t.see(STATE, /Waiting for CUCM/);
  await t.see(".coverage", /Nothing has been heard from CUCM since/);
  await stopRewriting(t);

  // A window that begins and ends during an outage, which then turns out to be a gap.
  await emit(t, 6);
  await t.cue("catchUp");
  await t.cue("cucmDown");
  await t.see("#banners", /CUCM/);
  const start = Date.now();
  await t.page.goto(`${t.url}?since=${iso(start)}&until=${iso(start + 1)}`);
  await t.see(FOOT, /not known in full yet.*has not been heard from/);
  await t.see(SUMMARY, /No data/);
  await t.cue("cucmRestart");
  await t.cue("cucmUp");
  await t.seeAll(".verb", ["Gap"]);
  await t.see(STATE, /Past period/);

  await emit(t, 5);
  await t.cue("catchUp");
  await t.page.goto("about:blank");
  await t.cue("kill");
  await t.cue("start", { text: "--retention-changes 5" });
  await t.cue("expose");
  await t.eventually(async () =>
    assert.equal((await (await t.page.request.get(`${t.url}v1/changes`)).json()).changes.length, 5),
  );
  await t.page.goto(`${t.url}?since=${iso(start - HOUR)}&until=${iso(start)}`);
  await t.see(FOOT, /Nothing to show, but .* The log begins .* Retention has dropped/);
  await t.see(".coverage", /Retention has dropped the changes up to/);
  await t.see(SUMMARY, /No data/);
  await t.shoot("feed-dropped");
};

exports.workbook = async (t) => {
  await t.page.goto(t.url);
  const [download] = await Promise.all([t.page.waitForEvent("download"), t.press("Export for Excel")]);
  await download.saveAs(t.path);
};
