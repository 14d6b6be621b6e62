"""Draw docs/azt.svg from the results of configs/azt.toml.

ptw simulate configs/azt.toml --out results/azt
python docs/readme_picture.py results/azt
"""

import sys
from pathlib import Path

from ptw.commands.reporting import read_run
from ptw.errors import InputError
from ptw.report.outline import Outline
from ptw.report.power_picture import power_picture

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    picture = power_picture(Outline(read_run(Path(sys.argv[1]))))
except InputError as error:
    sys.exit(str(error))
if picture is None:
    sys.exit(f"{sys.argv[1]}: compares no designs' power; give the results of configs/azt.toml")
Path(__file__).with_name("azt.svg").write_bytes(picture.svg.encode())
