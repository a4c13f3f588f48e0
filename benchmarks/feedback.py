"""The feedback Nash equilibrium of `poudel2014` against its joint policy, both on 41 nodes a side."""

import os

from timing import timed

import optfish

os.environ["OPTFISH_QUIET"] = "1"
model = optfish.load("poudel2014")
joint, _ = timed(lambda: optfish.policy(model, grid=41))
nash, found = timed(lambda: optfish.policy(model, "nash", grid=41))
gain = max(found.certificate["deviation_gains"].values())
print(f"joint {joint:.2f} s; Nash {nash:.2f} s, {nash / joint:.1f} times as long; largest deviation gain {gain:.1e}")
