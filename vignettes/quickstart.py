import hetfrt

star = hetfrt.datasets.load_star().dropna(subset=["read", "free_lunch"])
report = hetfrt.report("read ~ small * (free_lunch + female) | school", star, rng=0)
print(report)
report.save_html("star.html")
