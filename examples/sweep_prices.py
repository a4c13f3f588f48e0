"""How does the gain from cooperating move with the two prices? Writes gain.png."""

import optfish

prices = {"price_cod": ["-20%", "+0%", "+20%"], "price_capelin": [0.3, 0.6, 0.9]}
swept = optfish.sweep("sumaila1997", prices, regimes=["joint", "nash"])
print(swept.data["cooperation_gain"].to_pandas().round(3))
swept.plot("map", series=["cooperation_gain"]).savefig("gain.png")
