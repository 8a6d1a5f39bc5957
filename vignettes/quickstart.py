import hetfrt

star = hetfrt.datasets.load_star().dropna(subset="read")
model = hetfrt.frt("read ~ small | school", star)
rks, omnibus = model.fit(rng=0), model.fit(statistic="omnibus", rng=0)
print(f"rks: p = {rks.pvalue:.4f}; omnibus: p = {omnibus.pvalue:.4f}")
print(omnibus.parts.round(4))
