"""Small studies whose answers are known in closed form."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"

# Waiting costs 10 a step for 1 / 0.2 steps, 50 in all. Treating costs 20 for 1 / 0.5 steps, 40.
TREAT_OR_WAIT = """\
version: 1
title: Treat or wait
units: {time: week, currency: £}
parameters:
  price: {value: 20, source: made up}
  cure: 0.5
models:
  illness:
    type: decision_process
    transitions:
      - [state, action, next_state, probability, cost]
      - [ill, wait, well, 0.2, 10]
      - [ill, wait, ill, rest, 10]
      - [ill, treat, well, cure, price]
      - [ill, treat, ill, rest, price]
      - [well, none, well, 1, 0]
analyses:
  best:
    type: policy
    model: illness
    criterion: total
    start: ill
    current_practice: {ill: wait}
"""
