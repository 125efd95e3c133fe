"""The simulations of He, Cai, Zhao, Cheng and Guan, each held against its theory."""
