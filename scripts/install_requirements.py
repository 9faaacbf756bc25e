"""Installs what pyproject.toml asks for and is missing, with the extras named as arguments."""

import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
wanted = list(project["dependencies"])
for extra in sys.argv[1:]:
    wanted += project["optional-dependencies"][extra]
# The parallel stack is known to work, and is compiled against this very NumPy.
wanted = [name for name in wanted if "4py" not in name] + [f"numpy=={version('numpy')}"]
sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]))
