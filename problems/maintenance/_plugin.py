"""Grid maintenance on the command line. Nothing heavy is imported until it is needed."""

from jaxperm import Option, PlanFormat, Plugin

from .._shared._deferred import checker_reader, deferred, plan_formats

PLUGIN = Plugin(
    summary="Schedule the maintenance of a power grid at least risk",
    files="a JSON file of the ROADEF 2020 challenge; solutions may also be its .txt files",
    presets=("default", "paper", "gms-co"),
    recognises=r'(?i)"(interventions|scenarios_number)"\s*:',
    read=deferred(__package__, "._problem", "Maintenance.read"),
    read_checker=checker_reader(__package__, "._reader"),
    generate=deferred(__package__, "._generator", "write_random"),
    generate_options=(
        Option("interventions", "the number of interventions", int, "I", default=60),
        Option("periods", "the length of the horizon", int, "T", default=52),
        Option("scenarios", "the most in one period", int, "S", default=6),
        Option("resources", "the number of resources", int, "C", default=9),
        Option("exclusions", "the number of exclusions", int, "E", default=20),
        Option("slack", "how far the limits lie above a feasible plan's use", float, "SHARE", default=0.05),
    ),
    plan_formats=(
        PlanFormat(
            ".txt",
            deferred(__package__, "._solution_files", "read_solution"),
            deferred(__package__, "._solution_files", "solution_text"),
        ),
        *plan_formats(__package__),
    ),
)
