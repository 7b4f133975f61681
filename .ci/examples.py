"""Runs every `python` and `sh` block of the docs, and every notebook at reduced size."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["JAXGOF_REPLICATIONS"] = "500"

with tempfile.TemporaryDirectory() as folder:
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        for language, runner in (("python", [sys.executable, "-c"]), ("sh", ["sh", "-ec"])):
            pattern = rf"^```{language}\n(.*?)^```"
            if blocks := re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
                print(f"{page.name}: {len(blocks)} {language} examples", flush=True)
                script = "\n".join(blocks)
                subprocess.run([*runner, script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
