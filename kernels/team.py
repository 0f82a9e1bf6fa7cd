"""How threads share the parts of a step. The leader posts tickets, and whoever is free takes the next.

A helper that comes late or never costs nothing but its share. The counters only grow, so none is ever reset in a race.
"""

import numpy as np

from .jit import driver, inline
from .machine import atomic_add, atomic_load, compare_and_swap, nap, viewed
from .state import Costs
from .steps import do_part
from .workspace import WORDS, Space

POSTED, CLAIMED, FINISHED, PART_LESS_TICKET, DISMISSED, TICKET_WORDS = range(6)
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
            do_part(space, costs, ticket + tickets[PART_LESS_TICKET], budget)
            atomic_add(tickets, FINISHED, 1)
            found = True


@driver
def share(space: Space, costs: Costs, first: int, last: int, budget: int) -> bool:
    """Do a range of parts with whoever helps. False if a helper has failed."""
    tickets = viewed(space.tickets, WORDS)
    tickets[PART_LESS_TICKET] = first - tickets[POSTED]
    atomic_add(tickets, POSTED, last - first)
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
    tickets, spins = viewed(space.tickets, WORDS), 0
    while not atomic_load(tickets, DISMISSED):
        spins = 0 if take_tickets(space, costs, tickets, budget) else spins + 1
        if spins > SPINS:
            nap()
