"""The stages of a process take turns, but none waits for one that is stuck."""

import threading

from stream.kafka.coalescing import Turns


def waiter(turns):
    entered = threading.Event()

    def enter():
        with turns.taking():
            entered.set()

    threading.Thread(target=enter).start()
    return entered


def test_a_stage_waits_for_the_turn_before_it():
    turns = Turns(longest_seconds=600)
    with turns.taking():
        entered = waiter(turns)
        assert not entered.wait(0.05)
    assert entered.wait(60)


def test_a_long_turn_is_not_waited_for():
    turns = Turns(longest_seconds=0.01)
    with turns.taking():
        assert waiter(turns).wait(60)
