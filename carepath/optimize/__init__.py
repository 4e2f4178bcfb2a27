"""Service planning: predict demand, try scenarios, and seek the referrals that reach a goal."""

from carepath.optimize.ageing import AgeGroup, AgeGroups
from carepath.optimize.bounds import FlowLimits
from carepath.optimize.forecasting import Forecast, forecast
from carepath.optimize.goal import seek_steady_state
from carepath.optimize.plan import Plan
from carepath.optimize.referrals import Referrals
from carepath.optimize.resources import Resource
from carepath.optimize.scenarios import FlowChange
from carepath.optimize.service import Service
from carepath.optimize.service_plan import ServicePlan, plan_service
from carepath.optimize.target import Target

__all__ = [
    "AgeGroup",
    "AgeGroups",
    "FlowChange",
    "FlowLimits",
    "Forecast",
    "Plan",
    "Referrals",
    "Resource",
    "Service",
    "ServicePlan",
    "Target",
    "forecast",
    "plan_service",
    "seek_steady_state",
]
