version: 1
title: From clinic records to an asthma policy (simulated records)
description: >
  Patients come back at irregular times, and each visit records how well their asthma is controlled
  and what was prescribed. The study fits monthly rates of getting better and worse, and then finds
  the treatment to give in each state at a quarterly review. The records are simulated and the
  costs are made up: nothing here is evidence about asthma.
source: Simulated by simulate.py, which holds the true rates.
units: {time: month, currency: £}

parameters:
  steroid_price: {value: 30, description: "Inhaled steroid for a quarter (£, made up)"}
  combination_price: {value: 90, description: "Combination inhaler for a quarter (£, made up)"}

models:
  course:
    type: panel_fit
    description: Rates of getting better and worse, by treatment and age.
    records: simulated_visits.csv
    patient: patient
    time: date
    state: asthma
    transitions:
      controlled: [partly controlled]
      partly controlled: [controlled, uncontrolled]
      uncontrolled: [partly controlled]
    covariates: [treatment]
    shared_covariates:
      age: {controlled: [partly controlled], partly controlled: [uncontrolled]}
    reference_categories: {treatment: reliever only}

  review:
    type: process_from_fit
    description: A review every three months, for a patient aged 45.
    model: course
    review_interval: 3
    covariates: {age: 45}
    treatment_costs:
      reliever only: 6
      inhaled steroid: steroid_price
      combination: combination_price
    state_costs: {controlled: 10, partly controlled: 90, uncontrolled: 420}

analyses:
  policy:
    type: policy
    title: The cheapest policy in the long run
    model: review
    units: {time: quarter}
    criterion: average
    current_practice:
      controlled: {reliever only: 55%, inhaled steroid: 35%, combination: 10%}
      partly controlled: {reliever only: 25%, inhaled steroid: 50%, combination: 25%}
      uncontrolled: {reliever only: 15%, inhaled steroid: 40%, combination: 45%}

  estimates:
    type: estimates
    title: What the records say
    model: course
