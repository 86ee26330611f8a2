app_name: qlt
template: |
  qlt: Quantum Liouvillian Tomography. From Pauli counts to the time-local generator, with error bars.

  usage: qlt [FILE or FOLDER ...] [GROUP=OPTION ...] [KEY=VALUE ...] [--multirun]

    qlt                                         the paper's benchmark, simulated
    qlt counts.csv 'at=[0.36,1.2]'              your own counts; several files make one data set
    qlt data/20210827                           T1, Ramsey and echo runs of Quantify, QUAlibrate or qibocal
    qlt source=aer estimator=paper seed=3       circuits on a simulated chip, and the paper's recipe
    qlt source=iqm dry_run=true                 what a run on hardware would cost
    qlt source=iqm output_dir=run1              measure; the same command resumes, and never pays twice
    qlt source=ibm source.backend=fake_fez      an IBM machine; those named fake_ are simulated here
    qlt source=aer source.patches=pairs         a whole chip; qlt pages RUN q3-q4 adds a patch's own page
    qlt -m seed=1,2,3 hydra/launcher=joblib     a sweep, in parallel
    qlt init                                    make this git repository a DVC project of qlt
    qlt sample                                  copy a file of simulated counts here, to try

  A run writes counts.csv, models.npz, summary.json, report.html and figures/ to output_dir (by default a new
  folder in outputs/), and logs to mlflow.db unless tracking=none.

  Groups (GROUP=OPTION):

  $APP_CONFIG_GROUPS
  Keys (KEY=VALUE, as in bootstrap.samples=50), with their values for this command line:

  $CONFIG
  --cfg job prints the config alone, --version the version, and --hydra-help the flags that Hydra adds.
