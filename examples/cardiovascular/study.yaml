version: 1
title: Planning cardiovascular services for a region
description: >
  How many physicians and beds will two million people need? What if they are screened? And what is
  the least change in referrals that doubles primary care in ten years?
source: >
  Navarro and Parker (1968), Mathematical models in health services planning. The paper gives no
  productivity figures or prices: those here are assumed, and made up for this example.
units: {time: day, currency: $}

parameters:
  screening_effect: 2       # The paper's: twice as many enter primary care.
  occupancy: 85%            # Assumed.
  visits_a_physician: 4000  # Assumed.

models:
  region:
    type: service
    source: Tables 2 and 3.
    referrals: referrals.csv
    periods:
      not in care: 1 year
      primary care: 3 months
      consultant care: 3 months
      community hospital: 1 day
      teaching hospital: 1 day
    population: 2000000
    growth_rate: 1.2%
    start:
      not in care: 0.9621
      primary care: 0.0273
      consultant care: 0.0037
      community hospital: 0.0043
      teaching hospital: 0.0008
    rescale: true           # Table 3 sums to 0.9982.
    resources:              # All assumed.
      physicians:
        visits_per_entry: {primary care: 3, consultant care: 2}
        visits_per_year: visits_a_physician
        unit_cost: {primary care: 180000, consultant care: 260000}
      beds:
        occupancy: {community hospital: occupancy, teaching hospital: occupancy}
        unit_cost: {community hospital: 110000, teaching hospital: 190000}

analyses:
  ten years:
    type: service_plan
    title: Prediction, screening and doubling primary care
    description: >
      Table 3 has far more people in hospital than Table 2's flows keep there, so the predicted need
      for beds collapses within weeks. The goal holds the hospitals at Table 3's shares, and must
      change their flows greatly to do so.
    model: region
    horizon: 10 years
    times: [5 years]
    scenarios:
      screening:
        - {from: not in care, to: primary care, scale: screening_effect}
        - {from: not in care, to: consultant care, scale: 1.25}
    goals:
      double primary care:
        target:
          scale: {primary care: 2}
          take_from: not in care    # The other states hold their shares.
        by: 10 years
        phased: true
        weights: periods
        limits:
          floors:                   # Assumed. Without them, nobody goes straight home from hospital.
            not in care: {consultant care: 0.002}
            community hospital: {not in care: 0.02, primary care: 0.01, consultant care: 0.005}
            teaching hospital: {not in care: 0.02, primary care: 0.01, consultant care: 0.005}
