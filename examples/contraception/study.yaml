version: 1
title: Contraception and the time to a delivery (made-up figures)
description: >
  Every figure here is made up, and none is evidence about any method. The questions are those of
  the source, whose own matrix was not published: how soon does a delivery follow, how often with
  no use of an ineffective method, and what would a programme against such methods change?
source: Method of Shachtman, Schoenfelder and Hogue (1980). Made-up probabilities.
units: {time: month}

parameters:
  programme_months: {value: 12, source: made up}

models:
  women:
    type: discrete_chain
    source: Made up.
    matrix:
      no method: {no method: rest, ineffective: 0.20, moderate: 0.08, effective: 0.05, pregnant: 0.08}
      ineffective: {no method: 0.02, ineffective: rest, moderate: 0.02, effective: 0.01, pregnant: 0.03}
      moderate: {no method: 0.02, ineffective: 0.02, moderate: rest, effective: 0.02, pregnant: 0.012}
      effective: {no method: 0.015, ineffective: 0.005, moderate: 0.01, effective: rest, pregnant: 0.002}
      pregnant: {no method: 0.025, pregnant: rest, delivered: 0.11}
      delivered: {delivered: 1}

analyses:
  methods:
    type: occupancy
    title: Methods in use
    model: women
    start: no method
    horizon: 48
    times: [0, 6, 12, 24, 36]

  delivery:
    type: time_to_event
    title: Time to a delivery, and a programme against ineffective methods
    description: >
      The programme turns women who would take up an ineffective method to the two better ones.
    model: women
    start: no method
    target: delivered
    avoid: ineffective
    horizon: 48
    times: [6, 12, 18, 24, 30, 36, 42]
    until: programme_months
    redirect: {moderate: 0.6, effective: 0.4}

  unprotected:
    type: time_to_event
    title: Time to a delivery with no reliable method
    model: women
    start: no method
    target: delivered
    avoid: [moderate, effective]
    horizon: 48

  protection:
    type: length_of_stay
    title: How long reliable protection lasts
    model: women
    states: [moderate, effective]
    start: {moderate: 0.6, effective: 0.4}
    horizon: 60
