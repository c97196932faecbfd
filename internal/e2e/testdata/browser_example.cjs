// Opens the browser example, and prints each state and list item as the page shows it.
// Arguments: CHROMIUM URL. Chromium ends with this process, when its pipe closes.
const { chromium } = require("playwright-core");

async function main([executablePath, url]) {
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  const page = await browser.newPage();
  page.on("pageerror", (error) => {
    console.error(error);
    process.exit(1);
  });
  process.on("SIGTERM", () => browser.close().then(() => process.exit(0)));
  await page.exposeFunction("report", (text) => console.log(text));
  await page.addInitScript(() => {
    new MutationObserver((records) => {
      for (const { target, addedNodes } of records) {
        if (target.id === "state" || target.id === "changes") {
          for (const node of addedNodes) window.report(`${target.id}: ${node.textContent}`);
        }
      }
    }).observe(document, { childList: true, subtree: true });
  });
  await page.goto(url);
}

main(process.argv.slice(2));
