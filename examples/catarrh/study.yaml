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
