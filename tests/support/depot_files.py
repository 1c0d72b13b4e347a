"""The case of `depots.py`, as a planner's files."""

from pathlib import Path

FILES = {
    "sites.csv": "id,fixed_cost,risk,x,y\nAustin,5,20%,0,0\nAlbany,12,10%,1,0\nBoise,35,1%,2,0\n",
    "towns.csv": "id,demand,x,y\nnorth,2,0,1\nsouth,3,2,1\n",
    "miles.csv": ",Austin,Albany,Boise\nnorth,1,6,9\nsouth,5,6,4\n",
}
DEPOTS = "sites.csv --customers towns.csv --costs miles.csv --penalty 100"


def save(old="", new=""):
    for name, text in FILES.items():
        Path(name).write_text(text.replace(old, new), encoding="utf-8")
