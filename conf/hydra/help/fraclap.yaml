app_name: fraclap train
header: "usage: fraclap train [FLAG ...] [FILE.yaml ...] [KEY=VALUE ...]"
footer: ""
template: |-
  ${hydra.help.header}

  Solves a problem, or a sweep of them, and records it in MLflow.

    fraclap train problem=ex2 alpha=1.9 d=5
    fraclap train problem=custom domain=lshape alpha=1.2 "problem.f='sin(pi*x1)'" problem.g=0
    fraclap train my_problem.yaml tolerance=1e-3
    fraclap train -m experiment=paper problem=ex1 d=5 M=10,100 P=100,1000

  == Flags ==
    -h, --help                 show this, for the groups that you choose
    -m, --multirun             sweep over values such as M=10,100
    -c, --cfg job|hydra|all    show the config, and stop; --resolve fills in interpolations
    -p, --package KEY          with --cfg, show only that part
    -cn, --config-name NAME    a primary config of your own
    -cp, --config-path FOLDER  where that lies
    -cd, --config-dir FOLDER   further options of the groups
    -i, --info [TOPIC]         how Hydra composed the config
    --hydra-help               Hydra's own help: launchers, sweepers and shell completion

  == Groups, as in problem=ex1 ==
  $APP_CONFIG_GROUPS
  == Keys, as in trainer.lm_steps=20 ==
  $CONFIG
