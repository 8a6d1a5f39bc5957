# %% [markdown]
# # STAR: does a small class help every child alike?
#
# In 1985, Tennessee randomized kindergarten pupils within schools to small or regular classes.
# This is a whole analysis of that year's reading scores, on the real data. It needs the `star`
# extra. The data is Project STAR's public access file, as distributed with Stock and Watson
# (2007) and in the R package AER by Kleiber and Zeileis.

# %%
import argparse
import textwrap

import matplotlib.pyplot as plt
import statsmodels.formula.api as smf

import hetfrt

parser = argparse.ArgumentParser(description="Analyse the kindergarten year of STAR.")
parser.add_argument("--draws", type=int, default=2000)
args = parser.parse_args()

everyone = hetfrt.datasets.load_star()
# One sample for every model, so that they can be compared.
star = everyone.dropna(subset=["read", "free_lunch"])
both_arms = star[star.groupby("school")["small"].transform("nunique") == 2]
lost = 1 - star.groupby("small").size() / everyone.groupby("small").size()
print(f"{len(star):,} of {len(everyone):,} pupils have a reading score and a lunch status.")
print(f"Missing: {lost[1]:.1%} in small classes, {lost[0]:.1%} in regular ones.")

# %% [markdown]
# ## The average effect, and whether it is constant
#
# `| school` says how the experiment was randomized. One school has small classes only; it stays
# fixed in every draw. Here are two tests of a constant effect, and they disagree.

# %%
options = {"n_resamples": args.draws, "rng": 1985}
model = hetfrt.frt("read ~ small | school", star)
rks, constant = model.fit(**options), model.fit(statistic="omnibus", **options)
print(hetfrt.compare({"the paper's": rks, "omnibus": constant}))

# %% [markdown]
# The paper's statistic removes each school's mean, and compares the arms' pooled residuals. Where a
# small class helps more than usual, treated residuals rise and controls' fall; where it helps less,
# the reverse. Pooled over schools the two cancel. The omnibus statistic also compares the arms
# within each school, and there the evidence is overwhelming. The classical F test agrees.

# %%
print(constant.summary())
common, own = (smf.ols(f"read ~ small {op} C(school)", both_arms).fit() for op in "+*")
print(f"F test of school by class size: p = {own.compare_f_test(common)[1]:.0e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
constant.plot_parts(ax=left)
constant.plot_departures(ax=right)

# %% [markdown]
# ## How far do schools differ?
#
# A school's estimate is its true effect plus noise. `site_effects` takes the noise out of their
# spread. The SD that is left is about twice the mean effect, so a new school could well see a loss.

# %%
schools = hetfrt.site_effects("read ~ small | school", star).fit(**options)
print(schools.summary())
schools.plot_sites()

# %% [markdown]
# ## Beyond free lunch
#
# If poorer pupils, those on free lunch, are allowed their own effect, is any variation left? A
# further model gives each school its own effect, which needs both arms in every school. Scores have
# no natural scale, so the last column repeats that test on their logs.

# %%
options["statistic"] = "omnibus"
lunch = hetfrt.frt("read ~ small * free_lunch | school", star).fit(**options)
by_school = hetfrt.frt("read ~ small * C(school) | school", both_arms).fit(**options)
logged = hetfrt.frt("np.log(read) ~ small * C(school) | school", both_arms).fit(**options)
print(hetfrt.compare([constant, lunch, by_school, logged]))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
constant.plot_quantile_effects(ax=left)
rks.plot_cdfs(ax=right)

# %% [markdown]
# Free lunch does not account for the variation. Once each school has its own effect, what is left
# is not significant, though a search among 78 coefficients can fall well short of the largest
# p-value. A school has only a few classes, so a difference between
# schools' effects may be a difference between teachers.
#
# ## The variance test
#
# A constant effect leaves the variance unchanged. `variance_test` assumes complete randomization,
# so it refuses `| school`, and its pooled version is only a description here. The same statistic
# in the randomization test follows the design.

# %%
pooled = hetfrt.variance_test("read ~ small * free_lunch", star)
kvar = hetfrt.frt("read ~ small * free_lunch | school", star).fit(**options | {"statistic": "kvar"})
low, high = pooled.conf_int()
print(f"Variance ratio, pooled: {pooled.ratio:.2f} ({low:.2f} to {high:.2f})")
print(f"Kurtosis: {pooled.kurtosis.round(1).to_dict()}")
print(f"p-value: {pooled.pvalue:.3f} pooled and asymptotic, {kvar.pvalue:.3f} within schools")

# %% [markdown]
# ## The question of scale
#
# The arms' CDFs do not cross, so by Reuter's theorem there is an increasing rescaling of the
# scores on which they are parallel. Evidence of variation is therefore a statement about this
# scale. The rescaling is fitted to the data, so testing the rescaled scores would mean nothing.

# %%
transform = hetfrt.reuter_transform("read ~ small", star)
print(transform.summary())
transform.plot()

# %% [markdown]
# ## How much do the covariates explain?
#
# `systematic` projects the effects on the covariates, and bounds the share of their variance
# that the projection explains. The bounds are wide because no experiment shows how a pupil's two
# possible scores are related.

# %%
explained = hetfrt.systematic("read ~ small * (free_lunch + female) | school", star).fit()
print(explained.summary())
explained.plot_sensitivity()

# %% [markdown]
# ## How many gained?
#
# These limits assume nothing about the effects, and so can vouch for few pupils. That does not show
# that few gained: the mean effect is a fifth of a standard deviation, and every pupil could have
# had it.

# %%
gains = hetfrt.individual_effects("read ~ small | school", star).fit(
    alpha=0.1, n_resamples=args.draws, rng=1985
)
print(gains.summary())
gains.plot()

# %% [markdown]
# ## A paragraph for a paper

# %%
low, high = constant.conf_int().loc["small"]
least, most = schools.conf_int()
bounds = explained.r2.iloc[0]
paragraph = (
    f"Among {len(star):,} kindergarten pupils, assignment to a small class raised reading scores "
    f"by {constant.params['small']:.1f} points on average (95% interval {low:.1f} to {high:.1f}). "
    "We tested for variation in this effect with the randomization test of Ding, Feller and "
    f"Miratrix (2016), using hetfrt's omnibus statistic and {args.draws:,} reassignments within "
    "schools, and maximizing the p-value over a 99.9% confidence region. The p-value was "
    f"{constant.pvalue:.4f} for a constant effect, with the evidence mainly between schools, and "
    f"{lunch.pvalue:.4f} for an effect that varies only with free-lunch status. With an effect for "
    f"each school it was {by_school.pvalue:.3f}, and on log scores {logged.pvalue:.3f}. The "
    f"schools' true effects have an estimated SD of {schools.sd:.1f} points (95% interval "
    f"{least:.1f} to {most:.1f}). With 90% confidence at least {gains.n_above(0)} pupils gained. "
    f"Free-lunch status and sex explain an estimated {bounds['lower']:.1%} to "
    f"{bounds['upper']:.0%} of the variance of the effects. "
    "A failure to reject does not show that effects are uniform. The analysis assumes that class "
    "size did not change whose scores are missing, and that a pupil's score depends only on the "
    "type of class, so differences between teachers count as variation in the effect."
)
print(textwrap.fill(paragraph, 88))
plt.show()
