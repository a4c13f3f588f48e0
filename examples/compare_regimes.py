"""What does failing to cooperate cost in Sumaila's game, and who must pay whom to make cooperation hold?"""

import optfish

game = optfish.load("sumaila1997").with_parameters(price_capelin=0.75)
print(optfish.compare(game), end="\n\n")
print(optfish.cooperate(game).side_payments["shapley"])
