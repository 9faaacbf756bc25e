"""What bras and derivatives add to a run, on one rank. About five minutes.

The times are those of the points alone. Start-up would bring the ratios nearer to 1.
"""

from harness import run, show

DYNAMO = "solver={degrees: 2, count: 1}"
ALL = "solver={}"
FOURIER = "grid={basis: fourier}"
CELLS = 'model={flow: ["sin(x)*cos(y) + C*sin(2*x)", "-cos(x)*sin(y)"], C: 0.1, theta: 0.02}'
ROBERTS = (
    'model={flow: ["sin(x)*cos(y)", "-cos(x)*sin(y)", "sin(x)*sin(y)"], wavenumber: [0, 0, C], '
    "C: 2, theta: 0.003}"
)
CASES = {
    "Rm = 15, N = 30, all degrees": ("model={Rm: 15}", "grid={N: 30}", ALL),
    "Rm = 40, N = 64, the ground state": ("model={Rm: 40}", "grid={N: 64}", DYNAMO),
    "Rm = 15, automatic K, all degrees": ("model={Rm: 15}", FOURIER, ALL),
    "Rm = 20, C = 0.9, K = 20, all degrees": ("model={Rm: 20, C: 0.9}", "grid={K: 20}", ALL),
    "Rm = 100, automatic K, the ground state": ("model={Rm: 100}", FOURIER, DYNAMO),
    "Rm = 300, K = 72, the ground state": ("model={Rm: 300}", "grid={K: 72}", DYNAMO),
    "A Roberts flow, by its wavenumber": (ROBERTS, FOURIER, DYNAMO),
    "A cellular flow in 2D, all degrees": (CELLS, FOURIER, ALL),
    "Rm = 15, N = 10, the full spectrum": ("model={Rm: 15}", "grid={N: 10}", "solver={count: all}"),
}
OUTPUTS = "{}", "{derivatives: [theta, C]}", "{derivatives: [theta, C], bras: true}"

show("Case", "Plain, s", "Derivatives, ratio", "With bras too, ratio")
for name, settings in CASES.items():
    plain, *others = (
        run("quickstart.yaml", *settings, f"output={output}").records[0].seconds
        for output in OUTPUTS
    )
    show(name, plain, *(seconds / plain for seconds in others))
