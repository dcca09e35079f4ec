"""An MkDocs hook that lets the search work on pages that are opened from the disk.

A browser will not start the search's worker from a file:// address. The theme's `offline` plugin would fetch a script
from the network to get around that. This hook supplies one that starts the worker from a copy of its code instead.
"""

import json
from importlib.resources import files as package_files

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

SCRIPT = "site/iframe-worker.js"  # The plugin fetches nothing if it finds a script of this name.
TEMPLATE = """if (location.protocol === "file:") {
  const code = new Blob([WORKER], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() { super(URL.createObjectURL(code)); }
  };
}
"""


@event_priority(100)  # before the plugin
def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    workers = package_files("material") / "templates/assets/javascripts/workers"
    [worker] = (each for each in workers.iterdir() if each.name.endswith(".js"))
    script = TEMPLATE.replace("WORKER", json.dumps(worker.read_text(encoding="utf-8")))
    files.append(File.generated(config, SCRIPT, content=script))
    return files
