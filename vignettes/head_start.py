# %% [markdown]
# # Head Start: the four models of Table 3
#
# The paper asks whether Head Start's effect on vocabulary scores varies beyond ever richer
# models, with children randomized within centers. The study's data is restricted, so this runs on
# **simulated** data of the same shape. Its p-values say nothing about Head Start, and are not a
# replication of the paper's (0.033, 0.005, 0.005 and 0.003).
#
# If you hold the data, point the script at your CSV or Stata file, and name the columns that
# differ from ours:
#
# ```console
# python vignettes/head_start.py --data hsis.dta --columns y=ppvt z=offer center=center_id
# ```
#
# The columns are `y`, `z`, `age`, `dll`, `pretest`, `low_skills`, `race`, `mother_education`,
# `mother_married` and `center`. Empty cells, `.`, `NA`, `N/A`, `NaN` and `NULL` count as missing;
# add codes such as -9 with `--missing`. Stata's value labels are ignored in favour of their codes.

# %%
import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from study_file import read_study

import hetfrt

parser = argparse.ArgumentParser(description="Fit the four models of the paper's Table 3.")
parser.add_argument("--data", type=Path, help="a CSV or Stata file; simulated data by default")
parser.add_argument("--columns", nargs="+", default=[], metavar="OURS=YOURS")
parser.add_argument("--treated", help="the treated level of z, unless it is coded 0/1")
parser.add_argument("--missing", nargs="+", default=[], help="more codes for a missing value")
parser.add_argument("--decimal", default=".", choices=".,", help="a CSV file's decimal mark")
parser.add_argument("--encoding", help="a CSV file's encoding, unless it is UTF-8 or marked")
parser.add_argument("--draws", type=int, default=2000)
parser.add_argument("--plots", action=argparse.BooleanOptionalAction, default=True)
args = parser.parse_args()

data, source = hetfrt.datasets.simulate_head_start(unexplained=0, rng=2016), "Simulated data"
# Make the effect vary with age and language, and with nothing else, so that only model 4 is true.
data["y"] += data["z"] * (1.0 * data["dll"] - 0.5 * (data["age"] - 3))
columns = {name: name for name in data}
for pair in args.columns:
    ours, _, yours = pair.partition("=")
    if ours not in columns or not yours or not args.data:
        parser.error(f"--columns needs --data, and OURS=YOURS with OURS one of {list(columns)}")
    columns[ours] = yours

# %% [markdown]
# ## The models
#
# Models 1 and 2 say that the effect is constant, without and with covariates. Model 3 lets it
# vary by age, and model 4 also by dual-language status and low academic skills. As in the paper,
# all four use the same complete cases, and model 1 uses the shifted KS statistic.

# %%
covariates = "pretest + C(race) + C(mother_education) + C(mother_married)"
formulas = [
    "y ~ z | center",
    f"y ~ z + C(age) + {covariates} | center",
    f"y ~ z * C(age) + {covariates} | center",
    f"y ~ z * (C(age) + C(dll) + C(low_skills)) + {covariates} | center",
]
try:
    if args.data:
        options = {"encoding": args.encoding, "decimal": args.decimal, "missing": args.missing}
        data, source = read_study(args.data, columns, **options), "Your file"
    complete = data.dropna()
    treated = args.treated
    if treated is not None and complete["z"].dtype.kind in "iuf":
        treated = float(treated)
    models = [hetfrt.frt(formula, complete, treated=treated) for formula in formulas]
except (OSError, LookupError, ValueError) as error:
    sys.exit(f"error: {error}")

results = [
    model.fit(statistic=statistic, n_resamples=args.draws, rng=0)
    for model, statistic in zip(models, ["sks", "rks", "rks", "rks"], strict=True)
]
print(f"{source}: {len(complete):,} complete cases of {len(data):,} rows.\n")
omnibus = [model.fit(statistic="omnibus", n_resamples=args.draws, rng=0) for model in models]
print(hetfrt.compare(results))
rows = {"the paper's statistics": results, "omnibus": omnibus}
pvalues = pd.DataFrame({name: [fit.pvalue for fit in fits] for name, fits in rows.items()})
print(f"\n{pvalues.rename(lambda place: f'model {place + 1}').T.round(4)}")

# %% [markdown]
# In the simulated study the effect varies with age and dual-language status, so models 1 to 3 are
# false and model 4 is true. The paper's statistics reject none of them. The omnibus test rejects
# models 2 and 3, whose covariates carry the variation: age itself, and race, which goes with
# language. Model 1 names no covariate, so it has little to go on.
#
# ## What model 2 leaves out

# %%
print(omnibus[1].parts.round(4))
if args.plots:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    omnibus[1].plot_parts(ax=left)
    omnibus[1].plot_departures(ax=right)
    figure.suptitle(f"{source}, model 2")
    plt.show()
