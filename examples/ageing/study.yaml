version: 1
title: Hospital and nursing home demand in an ageing district
description: >
  Three age groups use care at different rates. As the district ages, how many beds will it need,
  and how many would a falls prevention programme for older people save? And what is the least change
  in their referrals with which 1,500 nursing home places are enough?
source: All figures are made up for this example.
units: {time: day, currency: £}

parameters:
  admissions_prevented: 12%

models:
  children:
    type: service
    population: 52000
    counts:                 # Moves seen in the period of each state.
      home: {hospital: 3600}
      hospital: {home: 10}
      nursing home: {home: 1}
    people: {home: 52000, hospital: 20, nursing home: 2}
    periods: {home: 1 year, hospital: 1 day, nursing home: 1 month}
    resources: &resources
      hospital beds: {occupancy: {hospital: 85%}, unit_cost: 140000}
      nursing home places: {occupancy: {nursing home: 92%}, unit_cost: 55000}
      physicians: {visits_per_entry: {hospital: 6}, visits_per_year: 2500, unit_cost: 130000}

  adults:
    type: service
    population: 188000
    referrals:              # Shares who move in the period of each state.
      home: {hospital: 0.09}
      hospital: {home: 0.24, nursing home: 0.0005}
      nursing home: {home: 0.3, hospital: 0.4}
    periods: &periods {home: 1 year, hospital: 1 day, nursing home: 1 year}
    resources: *resources

  older people:
    type: service
    population: 54000
    referrals:
      home: {hospital: 0.34, nursing home: 0.004}
      hospital: {home: 0.115, nursing home: 0.003}
      nursing home: {home: 0.05, hospital: 0.2}
    periods: *periods
    start: {home: 96.9%, hospital: 0.8%, nursing home: 2.3%}
    resources: *resources

  district:
    type: age_groups
    groups:
      0 to 14: {model: children, years: 15, death_rate: 0.0003}
      15 to 64: {model: adults, years: 50, death_rate: 0.002, birth_rate: 0.017}
      65 and over:
        model: older people
        death_rate: {home: 0.03, hospital: 1.2, nursing home: 0.3}

analyses:
  twenty years:
    type: service_plan
    title: Demand to 2047
    model: district
    start_date: 2027-01-01
    horizon: 20 years
    times: [10 years]
    scenarios:
      falls prevention:
        - from: home
          to: hospital
          scale: 1 - admissions_prevented
          since: 2030-01-01
          groups: 65 and over
    goals:
      fewer new places:
        target: {resources: {nursing home places: 1500}}
        by: 20 years
        group: 65 and over  # The target is for everyone, but only these referrals change.
        weights: relative
