"""Write made-up files for trying the guide. Men earn more, and so are approved more."""

import numpy as np
import pandas as pd

random, rows = np.random.default_rng(0), 55_000
male = random.random(rows) < 0.6
people = pd.DataFrame(
    {
        "id": np.arange(1, rows + 1),
        "income": (random.normal(40_000, 9_000, rows) + 7_000 * male).round(),
        "debt_ratio": random.uniform(0, 1, rows).round(2),
        "housing": random.choice(["own", "rent", "family"], rows),
        "sex": np.where(male, "male", "female"),
    }
)
merit = (people["income"] - 45_000) / 5_000 - 5 * (people["debt_ratio"] - 0.5) + (people["housing"] == "own")
approved = np.where(merit + random.logistic(size=rows) > 0, "yes", "no")
people[:10_000].to_csv("applicants.csv", index=False, mode="x")  # "x" never replaces a file of yours
people.assign(approved=approved)[10_000:15_000].to_csv("old-decisions.csv", index=False, mode="x")
people.assign(approved=np.where(random.random(rows) < 0.02, approved, ""))[15_000:].to_csv(
    "loans.csv", index=False, mode="x"
)
