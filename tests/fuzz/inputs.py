"""The synthetic files that random scenarios name."""

import numpy as np
import pandas as pd
from openpyxl import Workbook

TABLES = {
    "network.csv": "source,destination,span\n0,1,2000\n1,2,1000\n2,3,5000\n0,3,2000\n",
    "demands.csv": "source,destination,start\n0,1,0\n1,0,2.5\n",
    "requests.csv": "source,destination,start,duration\n0,1,1,3\n1,0,2.5,4\n0,1,4,0.5\n",
    "curve.csv": "time,fidelity\n0,0.99\n2,0.97\n8,0.8\n",
    "operations.csv": "time,link,state\n2,0-1,calibrating\n2.5,0-1,up\n6,0-1,down\n7,0-1,up\n",
}


def write_inputs(folder):
    for name, text in TABLES.items():
        (folder / name).write_text(text)
        book = Workbook()
        for row in text.split():
            book.active.append(row.split(","))
        book.copy_worksheet(book.active).title = "Other"
        book.save((folder / name).with_suffix(".xlsx"))
    times = np.arange(0, 16, 0.05)
    angles = 0.03 * np.random.default_rng(0).standard_normal((len(times), 2)).cumsum(axis=0)
    turn, tilt = angles.T
    rows = np.column_stack(
        (times, np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn), np.sin(tilt))
    )
    with_a_hole = rows[(times < 6) | (times > 7.5)]
    np.savetxt(folder / "stokes.csv", with_a_hole, "%.5f", ",", header="time,s1,s2,s3", comments="")
    with pd.ExcelWriter(folder / "stokes.xlsx") as writer:
        pd.read_csv(folder / "stokes.csv").to_excel(writer, sheet_name="Other", index=False)
    return folder
