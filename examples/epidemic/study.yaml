version: 1
title: An epidemic in a town of 1,000
description: >
  Ten cases arrive among 990 susceptible people. In a closed town the epidemic burns out. With
  births or newcomers it returns in waves, and settles. All the rates are made up.
units: {time: day}

parameters:
  infection: {value: 0.0005, source: Made up}
  infectious_days: {value: 10, source: Made up}

models:
  closed town:
    type: sir
    infection_rate: infection
    recovery_rate: 1 / infectious_days

  open town:
    type: sir
    infection_rate: infection
    recovery_rate: 1 / infectious_days
    births: 2

  first cases:
    type: birth_process
    description: While almost everybody is susceptible and few have recovered, each case adds new ones at a steady rate.
    rate: infection * 990
    initial: 10

analyses:
  closed:
    type: epidemic
    title: A closed town
    model: closed town
    start: &outbreak {susceptible: 990, infected: 10}
    horizon: 100

  open:
    type: epidemic
    title: With two new susceptibles a day
    model: open town
    start: *outbreak
    horizon: 1500

  first days:
    type: expected_events
    title: How much chance matters in the first days
    description: The SIR equations have no chance in them. This birth process has, but ignores recovery.
    model: first cases
    horizon: 2
    times: [0.5, 1, 1.5]
