"""The page, as a browser lays it out."""

import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--allow-file-access-from-files",
    *["--no-sandbox"] * (os.geteuid() == 0),
]

# The report allows no script, so a page around it measures it, in frames of two widths.
FRAMES = """<!doctype html>
<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="360"></iframe>
<pre></pre>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    const all = selector => [...page.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      columns: new Set(all("svg").map(svg => box(svg).left)).size,
      plots: all("svg").length,
      smallest_text: Math.min(...all("svg text").map(
        text => parseFloat(getComputedStyle(text).fontSize) * Math.hypot(
          text.getScreenCTM().a, text.getScreenCTM().b))),
      injected: all("script, img").length,
    };
  }));
</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
def test_it_fits_and_is_legible_wide_and_narrow(hostile_page, tmp_path):
    (frames := hostile_page.with_name("frames.html")).write_text(FRAMES)
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    dom = subprocess.run([*command, frames.as_uri()], capture_output=True, text=True, check=True)
    wide, narrow = json.loads(re.search("<pre>(.*)</pre>", dom.stdout)[1])
    assert (wide["columns"], narrow["columns"]) == (2, 1)
    for layout in (wide, narrow):
        assert layout["overflow"] == layout["injected"] == 0
        assert layout["plots"] >= 8
        assert layout["smallest_text"] > 8
