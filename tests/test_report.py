"""The page of `ddnav sim --report`, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

import pytest
from rig.stack import PREFIX

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
HOSTILE = "<img src=x onerror=alert(1)> é &amp; <!--<script>"
# Works the controls as a person would, and leaves what it saw in the page.
VISITOR = """<script>
const seen = { errors: [] };
addEventListener("error", (event) => seen.errors.push(event.message));
const look = () => ({
  button: element("play").textContent, time: Number(element("scrub").value), status: element("status").textContent,
  picture: element("map").toDataURL().length,
});
function scrub(time) {
  element("scrub").value = time;
  element("scrub").dispatchEvent(new Event("input"));
  return look();
}
function visit() {
  if (!element("play").onclick) return setTimeout(visit, 10);
  Object.assign(seen, { title: element("title").textContent, opened: look(), start: scrub(0), end: scrub(1e9) });
  element("play").click();
  animate(0, 200);
  seen.replayed = look();
  element("play").click();
  animate(200, 400);
  seen.paused = look();
  document.body.appendChild(document.createElement("pre")).textContent = JSON.stringify(seen);
}
visit();
</script>"""


def visited(page: Path) -> Any:
    page.write_text(page.read_text().replace("</body>", f"{VISITOR}</body>"))
    options = ["--headless", "--disable-gpu", *QUIET.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if os.geteuid() == 0:
        options.append("--no-sandbox")
    command = [str(BROWSER), *options, "--virtual-time-budget=5000", "--dump-dom", f"{page.as_uri()}#t=2"]
    found = re.search("<pre>(.*)</pre>", subprocess.check_output(command, text=True, timeout=300))
    assert found, "the page's script did not start"
    return json.loads(html.unescape(found[1]))


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_the_page_plays_pauses_and_scrubs_and_a_name_stays_text(tmp_path: Path) -> None:
    (tmp_path / "room.pgm").write_bytes(b"P5 60 40 255\n" + bytes([254]) * 60 * 40)
    room, page = tmp_path / f"{HOSTILE}.yaml", tmp_path / "run.html"
    room.write_text("{image: room.pgm, resolution: 0.1, origin: [0, 0, 0], occupied_thresh: 0.65, free_thresh: 0.196}")
    trip = ["--map", str(room), "--start", "1,1,0", "--goal", "5,3,0", "--unknown"]
    subprocess.run([PREFIX / "bin/ddnav", "sim", *trip, "--report", page], check=True)

    seen = visited(page)
    assert not seen["errors"] and HOSTILE in seen["title"]
    assert (seen["opened"]["button"], seen["opened"]["time"]) == ("Play", 2) and seen["opened"]["status"]
    assert seen["end"]["time"] > 4 and seen["end"]["picture"] != seen["start"]["picture"]
    assert seen["replayed"]["button"] == "Pause"
    assert seen["replayed"]["time"] == pytest.approx(seen["start"]["time"] + 0.2)
    assert (seen["paused"]["button"], seen["paused"]["time"]) == ("Play", seen["replayed"]["time"])
