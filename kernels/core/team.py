"""How threads share the parts of a step. The leader posts tickets, and whoever is free takes the next.

A helper that comes late or never costs nothing but its share. The counters only grow, so none is ever reset in a race.
"""

import numpy as np

from ..columns import WORDS
from ..compiler.jit import driver, inline
from ..compiler.machine import atomic_add, atomic_load, compare_and_swap, nap, viewed
from ..costs import Costs
from .state import Space
from .table import do_part

POSTED, CLAIMED, FINISHED, PART_OFFSET, DISMISSED, TICKET_WORDS = range(6)
SPINS = 100_000  # before a thread that waits starts to nap


@inline
def take_tickets(space: Space, costs: Costs, tickets: np.ndarray, budget: int) -> bool:
    """Returns whether there was one."""
    found = False
    while True:
        ticket = atomic_load(tickets, CLAIMED)
        if ticket >= atomic_load(tickets, POSTED):
            return found
        if compare_and_swap(tickets, CLAIMED, ticket, ticket + 1):
            do_part(space, costs, ticket + tickets[PART_OFFSET], budget)
            atomic_add(tickets, FINISHED, 1)
            found = True


@driver
def share(space: Space, costs: Costs, first: int, stop: int, budget: int) -> bool:
    """Do a range of parts with whoever helps. False if a helper has failed."""
    tickets = viewed(space.tickets, WORDS)
    tickets[PART_OFFSET] = first - tickets[POSTED]
    atomic_add(tickets, POSTED, stop - first)
    take_tickets(space, costs, tickets, budget)
    spins = 0
    while atomic_load(tickets, FINISHED) < tickets[POSTED]:
        if atomic_load(tickets, DISMISSED):
            return False
        spins += 1
        if spins > SPINS:
            nap()
    return True


@driver
def assist(space: Space, costs: Costs, budget: int) -> None:
    """Take tickets until the leader dismisses its helpers."""
    tickets = viewed(space.tickets, WORDS)
    spins = 0
    while not atomic_load(tickets, DISMISSED):
        spins = 0 if take_tickets(space, costs, tickets, budget) else spins + 1
        if spins > SPINS:
            nap()
