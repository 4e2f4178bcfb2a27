version: 1
title: Leprosy under treatment
description: >
  A patient is under treatment, recovered, relapsed or dead, and the time spent in each state
  follows an exponential or a Weibull law. A more effective cure raises the chance of recovery and
  lowers those of relapse and death. The source's tables keep only a patient's first jump; the
  figures here follow every jump, so they differ. The last two sections give the source's figures.
source: Abubakar (2004), sections 3.12 and 5.7 to 5.12.
units: {time: year}

models:
  exponential:
    type: semi_markov_chain
    jumps: &jumps
      under treatment: {under treatment: 0.4, recovered: 0.3, relapsed: 0.2, dead: 0.1}
      recovered: {recovered: 0.6, relapsed: 0.4}
      relapsed: {under treatment: 0.6, recovered: 0.3, relapsed: 0.1}
      dead: {dead: 1}
    holding_times: &exponential_stays
      under treatment: {type: exponential, mean: 3}
      recovered: {type: exponential, mean: 2}
      relapsed: {type: exponential, mean: 2}

  weibull:
    type: semi_markov_chain
    description: The source's shapes and scales, which it rounds from two percentiles each.
    jumps: *jumps
    # To start from the percentiles, write {type: weibull, percentiles: {7: 40%, 10: 60%}}.
    holding_times: &weibull_stays
      under treatment: {type: weibull, shape: 1.6, scale: 10.5}  # 40% by year 7, 60% by year 10
      recovered: {type: weibull, shape: 1.4, scale: 2.6}  # 50% by year 2, 70% by year 3
      relapsed: {type: weibull, shape: 0.81, scale: 2.2}  # 60% by year 2, 80% by year 4

  exponential in whole years:
    {type: semi_markov_chain, jumps: *jumps, holding_times: *exponential_stays, whole_steps: true}

  weibull in whole years:
    {type: semi_markov_chain, jumps: *jumps, holding_times: *weibull_stays, whole_steps: true}

  as printed:
    type: semi_markov_chain
    description: The source's Tables 17 to 19 round the rate of 1/3 to 0.33.
    jumps: *jumps
    holding_times:
      under treatment: {type: exponential, rate: 0.33}
      recovered: {type: exponential, mean: 2}
      relapsed: {type: exponential, mean: 2}

  cured exponential:
    type: treated_chain
    model: exponential
    cure: &cure
      effectiveness: 50%
      recovery: {under treatment: recovered}
      setbacks: {under treatment: [relapsed, dead]}

  cured weibull: {type: treated_chain, model: weibull, cure: *cure}
  cured exponential in whole years:
    {type: treated_chain, model: exponential in whole years, cure: *cure}
  cured weibull in whole years: {type: treated_chain, model: weibull in whole years, cure: *cure}
  cured as printed: {type: treated_chain, model: as printed, cure: *cure}

analyses:
  exponential:
    type: effectiveness
    title: Exponential stays, in continuous time
    model: cured exponential
    effectiveness: &strengths [0, 0.5, 0.99]
    start: under treatment
    horizon: 12

  weibull:
    type: effectiveness
    title: Weibull stays, in continuous time
    model: cured weibull
    effectiveness: *strengths
    start: under treatment
    horizon: 12

  exponential in whole years:
    type: effectiveness
    title: Exponential stays, rounded up to whole years
    model: cured exponential in whole years
    effectiveness: *strengths
    start: under treatment
    horizon: 12

  weibull in whole years:
    type: effectiveness
    title: Weibull stays, rounded up to whole years
    model: cured weibull in whole years
    effectiveness: *strengths
    start: under treatment
    horizon: 12

  counts:
    type: expected_counts
    title: Recoveries and relapses in twelve years
    description: Weibull stays, without the cure.
    model: weibull
    start: under treatment
    horizon: 12
    counts:
      recoveries: {to: recovered}
      relapses: {to: relapsed}

  first jump:
    type: first_jump
    title: Why the source's figures differ
    description: The source prints 0.0981 for death by year 12, which counts only the first jump.
    model: as printed
    start: under treatment
    horizon: 12

  printed tables:
    type: effectiveness
    title: The source's Tables 17 to 19
    model: cured as printed
    effectiveness: *strengths
    start: under treatment
    horizon: 12
    states: [recovered, relapsed, dead]
    first_jump: true
