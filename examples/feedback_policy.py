"""The cod quota at several stocks, under one owner and under two rivals, with noise. Writes policy.html."""

import pandas as pd

import optfish

stocks = [1000, 2000, 3000, 4000]
policies = {regime: optfish.policy("poudel2014", regime) for regime in ("joint", "nash")}
quotas = {regime: policy(capelin=3000, cod=stocks, herring=2000)["cod_catch"] for regime, policy in policies.items()}
print(pd.DataFrame(quotas, pd.Index(stocks, name="cod (kt)")).round())
policies["joint"].save("policy.html")
