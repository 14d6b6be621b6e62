"""Draw one of the README's pictures from a result folder. `make picture` draws both.

ptw simulate configs/azt.toml --out results/azt
python docs/readme_picture.py results/azt
"""

import sys
from pathlib import Path

from ptw.commands.read_run import read_run
from ptw.errors import InputError
from ptw.reports.exact_pictures import frontier_picture
from ptw.reports.outline import Outline
from ptw.reports.power_picture import power_picture

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    outline = Outline(read_run(Path(sys.argv[1])))
except InputError as error:
    sys.exit(str(error))
picture = frontier_picture(outline) or power_picture(outline)
if picture is None:
    sys.exit(f"{sys.argv[1]}: compares no designs' power; give the results of configs/azt.toml")
name = "frontier.svg" if picture.name == "frontier" else "azt.svg"
Path(__file__).with_name(name).write_bytes(picture.svg.encode())
