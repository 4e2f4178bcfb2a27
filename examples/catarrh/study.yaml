version: 1
title: Treating catarrh at the least cost
description: >
  Each day a patient has no, mild or severe catarrh, and has two options. Cheaper care costs less
  today but leaves more days of illness to pay for.
source: Abubakar (2004), chapter 5.
units: {time: day, currency: naira}

models:
  treatment:
    type: decision_process
    source: Section 5.15, with costs converted from hundreds of naira.
    transitions: treatments.csv

  wet season:
    type: count_fit
    source: Table 4.
    counts: &wet
      no catarrh: {no catarrh: 19, mild catarrh: 1, severe catarrh: 2}
      mild catarrh: {no catarrh: 2, mild catarrh: 9, severe catarrh: 4}
      severe catarrh: {no catarrh: 1, mild catarrh: 2, severe catarrh: 7}

  dry season:
    type: count_fit
    source: Table 5.
    counts: &dry
      no catarrh: {no catarrh: 12, mild catarrh: 2, severe catarrh: 3}
      mild catarrh: {no catarrh: 6, mild catarrh: 6, severe catarrh: 7}
      severe catarrh: {no catarrh: 1, mild catarrh: 2, severe catarrh: 8}

  seasonal:
    type: discrete_chain
    description: The two seasons take turns, one step each, as in the source.
    seasons:
      wet: {model: wet season}
      dry: {model: dry season}

  continuous:
    type: continuous_chain
    source: Section 5.4.
    rates:
      no catarrh: {mild catarrh: 1/3, severe catarrh: 1/5}
      mild catarrh: {no catarrh: 1/4, severe catarrh: 1/11}
      severe catarrh: {no catarrh: 1/2, mild catarrh: 1/4}

  pooled:
    type: count_fit
    description: The moves of both seasons together.
    counts:
      no catarrh: {no catarrh: 31, mild catarrh: 3, severe catarrh: 5}
      mild catarrh: {no catarrh: 8, mild catarrh: 15, severe catarrh: 11}
      severe catarrh: {no catarrh: 2, mild catarrh: 4, severe catarrh: 15}

  prevented:
    type: treated_chain
    source: Section 4.3.
    model: pooled
    prevention: {effectiveness: 50%, transitions: no catarrh}

  delayed:
    type: treated_chain
    model: continuous
    longer_waiting: {effectiveness: 99%, transitions: no catarrh}

analyses:
  five days:
    type: policy
    title: The next five days
    description: >
      Current practice is made up for this example: the cheaper option in every state. The source's
      Table 26 has the same choices, but higher costs from a slip in its second step.
    model: treatment
    horizon: 5
    current_practice: &cheaper_options
      no catarrh: self care
      mild catarrh: low-priced drugs
      severe catarrh: keep drugs

  long run:
    type: policy
    title: The long run
    model: treatment
    criterion: average
    current_practice: *cheaper_options

  seasons:
    type: homogeneity_test
    title: Do the seasons differ?
    description: The moves observed in the wet and in the dry season. The source prints G = 4.5649.
    counts: {wet: *wet, dry: *dry}

  cycle of seasons:
    type: long_run
    title: The cycle of the seasons
    model: seasonal
    units: {time: season}

  continuous time:
    type: occupancy
    title: Catarrh in continuous time
    description: >
      The source's Tables 7 and 8 do not solve its own equations: they take mild catarrh to 31%,
      where these rates lead to 47.5%.
    model: continuous
    start: no catarrh
    horizon: 12

  prevention:
    type: effectiveness
    title: Prevention
    description: Prevention of effectiveness k multiplies the chances of catching catarrh by 1 − k.
    model: prevented
    effectiveness: [0, 0.5, 0.9, 0.99]
    start: no catarrh
    horizon: 12

  prevention in continuous time:
    type: effectiveness
    description: >
      In continuous time the source lets the mean wait for catarrh grow by 1 + k. That is a much
      weaker effect: at 99% it about halves the rates.
    model: delayed
    effectiveness: [0, 0.5, 0.99]
    start: no catarrh
    horizon: 12
