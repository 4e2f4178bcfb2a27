"""Small models whose answers have a closed form."""

from carepath.economics import CohortModel, Payoff, Strategy

LIFE = {"years": Payoff(per_year={"Alive": 1})}
RULES = ["start", "end", "cycle_mean", "trapezoid", "simpson"]


def mortal(dies=0.1, **parts):
    table = {"Alive": {"Alive": "rest", "Dead": dies}, "Dead": {"Dead": 1}}
    return Strategy(table, "Alive", **{"effects": LIFE, **parts})


def alone(strategy, **options):
    return CohortModel({"only": strategy}, **{"horizon": 10, "counting": "start", **options})


def totals(strategy, **options):
    return alone(strategy, **options).run().totals().loc["only"]


def survival_sum(dies, cycles=10):
    return (1 - (1 - dies) ** cycles) / dies


def drug_model(**options):
    """A drug at a one-off price multiplies a yearly risk of death."""
    usual = mortal("dies")
    drug = usual.changed(
        parameters={"dies": lambda p: p["dies"] * p["ratio"]}, costs={"drug": Payoff(once="price")}
    )
    defaults = {
        "parameters": {"dies": 0.2, "ratio": 0.5, "price": 1000, "idle": 1},
        "horizon": 10,
        "counting": "start",
        "willingness_to_pay": 1000,
    }
    return CohortModel({"usual": usual, "drug": drug}, **{**defaults, **options})


def gain(dies=0.2, ratio=0.5):
    """The life-years that the drug of `drug_model` adds."""
    return survival_sum(dies * ratio) - survival_sum(dies)
