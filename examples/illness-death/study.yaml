version: 1
title: Illness, recovery and death
description: >
  How often does a patient fall ill, recover and die, and how much do patients differ? The counts
  are those of the source's Table 1. The variances are not in that table. The costs, and the
  year as the step, are made up.
source: Yashin (1982), Table 1.
units: {time: year, currency: £}

parameters:
  onset: {value: 0.5, source: Table 1}
  recovery: {value: 0.8, source: Table 1}
  fatality: {value: 0.1, source: Table 1}

models:
  illness:
    type: discrete_chain
    matrix:
      healthy: {healthy: rest, ill: onset}
      ill: {healthy: recovery, ill: rest, dead: fatality}
      dead: {dead: 1}

analyses:
  occupancy:
    type: occupancy
    title: Where patients are
    model: illness
    start: &mix {healthy: 0.8, ill: 0.2}
    horizon: 11

  counts:
    type: expected_counts
    title: The first eleven years
    description: >
      The source has two misprints: 1.543 onsets after 5 steps, for 1.548, and 3.527 steps of
      health after 6, for 3.627.
    model: illness
    start: *mix
    horizon: 11
    patients: 1000
    counts: &events
      onsets: {from: healthy, to: ill}
      recoveries: {from: ill, to: healthy}
      deaths: {to: dead}

  later counts:
    type: expected_counts
    title: The next five years, for a patient who is ill at year 6
    model: illness
    start: ill
    start_time: 6
    horizon: 11
    counts: *events

  lifetime:
    type: expected_counts
    title: A lifetime
    model: illness
    start: *mix
    counts: *events

  survival:
    type: time_to_event
    title: Time to death
    model: illness
    start: *mix
    target: dead
    horizon: 60

  cost:
    type: total_cost
    title: Lifetime cost
    description: Made-up costs for a year in each state and for each diagnosis, discounted at 3.5% a year.
    model: illness
    start: *mix
    state_costs: {healthy: 100, ill: 4000}
    transition_costs:
      healthy: {ill: 600}
    discount_factor: 1 / 1.035
    patients: 1000
