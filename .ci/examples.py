"""Runs every `python` and `sh` block of the docs, and every notebook at reduced size.

A `text output` block must hold what the block before it prints. `--update` writes that in, and
runs only the pages that have such blocks.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(
    r"^```(python|sh|bash)\n(.*?)^```\n(?:\n```text output\n(.*?)^```)?", re.S | re.M
)
MARK, UPDATE = "-- next block --", "--update" in sys.argv
NAMED = [each for each in sys.argv if each.endswith(".md")]  # pages, if not all are to run
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["JAXGOF_REPLICATIONS"] = "500"


def printed(blocks, folder):
    """What each block prints, by its place in the page. Blocks of one language share a process."""
    found = {}
    for runner, mark in (
        ([sys.executable, "-c"], f"print({MARK!r})"),
        (["sh", "-ec"], f"echo '{MARK}'"),
    ):
        own = [each for each in blocks if (each[1] == "python") == (runner[0] != "sh")]
        # Of an install command, only what it runs last.
        script = "".join(f"{each[2].rpartition('.venv/bin/')[2]}{mark}\n" for each in own)
        output = subprocess.check_output([*runner, script], cwd=folder, text=True)
        found |= zip((each.start() for each in own), output.split(f"{MARK}\n"), strict=False)
    return found


with tempfile.TemporaryDirectory() as folder:
    os.environ["JAXGOF_CACHE"] = folder
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if NAMED and page.name not in NAMED:
            continue
        text = page.read_text("utf-8")
        blocks = [each for each in BLOCK.finditer(text) if each[1] != "bash" or each[3] is not None]
        shown = [each for each in blocks if each[3] is not None]
        if not (shown if UPDATE else blocks):
            continue
        print(f"{page.name}: {len(blocks)} examples, {len(shown)} with their output", flush=True)
        outputs = printed(blocks, folder)
        for block in reversed(shown):
            output = outputs[block.start()]
            if output != block[3] and not UPDATE:
                sys.exit(f"{page.name} shows\n{block[3]}\nbut the product prints\n{output}")
            text = text[: block.start(3)] + output + text[block.end(3) :]
        if UPDATE:
            page.write_text(text, "utf-8")
    for path in () if UPDATE or NAMED else sorted(ROOT.glob("notebooks/*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
