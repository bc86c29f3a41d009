"""Workers that die. Spawned processes have to import them."""

import os


def die_in_team(shared, rank, size, meet):
    if rank:
        os._exit(9)
    meet()


def die_in_pool(shared, item):
    os._exit(9)
