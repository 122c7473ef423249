"""The public API. No other list of its names exists."""

from . import algebra as algebra, closed_forms as closed_forms, plots as plots
from .advice.budget import (
    Budget as Budget,
    BudgetRow as BudgetRow,
    error_budget as error_budget,
    flawed_shift as flawed_shift,
)
from .advice.composite.assessment import Assessment as Assessment
from .advice.composite.limits import PulseLimits as PulseLimits
from .advice.composite.optimise import Optimised as Optimised, optimise as optimise
from .advice.design import Design as Design, design as design
from .advice.verdict import Verdict as Verdict, judge as judge
from .checks.claims import Evidence as Evidence, check_claims as check_claims
from .checks.claims.survey import Draw as Draw
from .checks.claims.verdicts import Claim as Claim, Finding as Finding
from .checks.crosscheck import Agreement as Agreement, cross_check as cross_check
from .cli.study import run_study as run_study
from .engines import Engine as Engine, signal as signal
from .engines.trajectory import Trajectory as Trajectory, trajectory as trajectory
from .errors import (
    DivergingLoopsError as DivergingLoopsError,
    DriveConventionWarning as DriveConventionWarning,
    EngineMismatchWarning as EngineMismatchWarning,
    FalseRootError as FalseRootError,
    FalseRootWarning as FalseRootWarning,
    FitWarning as FitWarning,
    GabrsError as GabrsError,
    GabrsWarning as GabrsWarning,
    IdleAxisWarning as IdleAxisWarning,
    InputError as InputError,
    InvalidPointsWarning as InvalidPointsWarning,
    LostLockWarning as LostLockWarning,
    MissedTargetWarning as MissedTargetWarning,
    NoLockError as NoLockError,
    NoRootError as NoRootError,
    NoSlopeError as NoSlopeError,
    NotApplicableError as NotApplicableError,
    RecordBandwidthWarning as RecordBandwidthWarning,
    StrongerBranchWarning as StrongerBranchWarning,
    TraceWarning as TraceWarning,
    UncertainMeanWarning as UncertainMeanWarning,
    UnstableGainWarning as UnstableGainWarning,
    UnusedInputWarning as UnusedInputWarning,
    UnweighedFlawWarning as UnweighedFlawWarning,
    WeakSignalWarning as WeakSignalWarning,
)
from .files.experiment.loading import Experiment as Experiment, load_experiment as load_experiment
from .files.output import write_table as write_table
from .files.results.storage import load_result as load_result, save_result as save_result
from .files.traces.reader import read_trace as read_trace
from .files.traces.trace import Trace as Trace
from .fitting.fit import fit as fit
from .fitting.propagation import Propagated as Propagated
from .fitting.result import (
    Estimate as Estimate,
    Fit as Fit,
    FittedScan as FittedScan,
    OtherSolution as OtherSolution,
)
from .fitting.scans import Scan as Scan
from .fitting.separation import Inseparable as Inseparable
from .fitting.sources import Free as Free
from .fitting.synthetic import synthetic_scans as synthetic_scans
from .fitting.verdict import Misfit as Misfit
from .fitting.warming.fit import fit_modulator as fit_modulator
from .fitting.warming.result import ModulatorFit as ModulatorFit
from .locking.batch import (
    Locks as Locks,
    ProtocolLock as ProtocolLock,
    lock_batch as lock_batch,
    lock_protocol as lock_protocol,
)
from .locking.capture import Capture as Capture, capture_range as capture_range
from .locking.curves import lock_curve as lock_curve
from .locking.memory import lock_with_memory as lock_with_memory
from .locking.single import Lock as Lock, lock as lock, single_loop_shift as single_loop_shift
from .model.atoms.alkali import AlkaliAtom as AlkaliAtom
from .model.atoms.base import Atom as Atom
from .model.atoms.ion import IonAtom as IonAtom, Mode as Mode
from .model.atoms.lambda_atom import LambdaAtom as LambdaAtom
from .model.atoms.qutip_atom import QutipAtom as QutipAtom
from .model.atoms.relaxation import Relaxation as Relaxation
from .model.atoms.species import Species as Species
from .model.atoms.two_level import TwoLevelAtom as TwoLevelAtom
from .model.ensemble import Ensemble as Ensemble
from .model.envelopes import Envelope as Envelope
from .model.leak import Leak as Leak
from .model.master_equation import (
    MasterEquation as MasterEquation,
    master_equation as master_equation,
)
from .model.modulator import Modulator as Modulator
from .model.pulses import Pulse as Pulse, Segment as Segment
from .model.sequence import RamseySequence as RamseySequence
from .protocols.adapter import ErrorSignals as ErrorSignals
from .protocols.catalogue import PROTOCOLS as PROTOCOLS
from .protocols.clock import Clock as Clock
from .protocols.cycle import Cycle as Cycle
from .protocols.protocol import Protocol as Protocol, Shot as Shot
from .protocols.variants import Variant as Variant
from .running.hop_trials import HopTrial as HopTrial
from .running.prediction import Prediction as Prediction, predict as predict
from .running.result import Run as Run
from .running.sensitivity import (
    Sensitivity as Sensitivity,
    sensitivity_function as sensitivity_function,
)
from .running.settings import (
    Fluctuation as Fluctuation,
    Noise as Noise,
    RunningClock as RunningClock,
    Servo as Servo,
)
from .running.simulation import simulate as simulate
from .solver.newton import Status as Status
from .solver.two_loop import Solution as Solution, solve_two_loops as solve_two_loops
from .sweeps.run import sweep as sweep

__version__: str
