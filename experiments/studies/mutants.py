"""Faults that leave every point estimate right and spoil its uncertainty, each with the test that must catch it."""

from typing import NamedTuple


class Mutant(NamedTuple):
    file: str
    """Within the package."""
    right: str
    wrong: str
    test: str
    """Within tests/, as pytest names it."""


_NOISE, _LEVEL, _BOOTSTRAP = (
    f"{name}.py::test_" for name in ("estimators/test_noise", "inference/test_level", "inference/test_bootstrap")
)
_GAUGE = _BOOTSTRAP + "the_bootstrap_moves_the_gauge_over_a_quarter_of_its_range"
_STUDENT = _BOOTSTRAP + "an_interval_is_students_around_the_estimate_and_holds_a_bias"
_DISPERSION = _NOISE + "counts_that_claim_nine_times_their_shots_get_no_less_noise"
_SHARES = _LEVEL + "the_three_tests_spend_their_shares_of_the_level"
_EVEN = _LEVEL + "when_each_null_sample_plays_the_data_the_p_values_are_exactly_even"
_REVIVAL = _LEVEL + "a_revival_is_a_t_test_corrected_for_every_comparison"
_LEAKAGE, _READINGS = "device/test_leakage.py::test_", "device/test_readings.py::test_"
_SYNC = "test_atomic.py::test_every_byte_is_on_disk_before_the_old_file_goes"
_DEVICE = "device/test_device.py::test_"
_MEMORY, _SEARCH = "device/test_memory.py::test_", "device/test_search.py::test_"
_BOUND = _DEVICE + "two_transmons_come_back_as_sharply_as_the_cramer_rao_bound_allows"

MUTANTS = {
    "the intervals of T1 and T2 halved": Mutant(
        "estimates.py",
        "value - NORMAL_95 * std, value + NORMAL_95 * std",
        "value - std, value + std",
        _BOUND,
    ),
    "the device never wanders": Mutant(
        "device/fitting/selection.py",
        "else _WILDEST * typical) * matters",
        "else _WILDEST * typical) * 0",
        _DEVICE + "errors_are_the_size_that_the_intervals_say",
    ),
    "the pulses are perfect": Mutant(
        "device/fitting/selection.py",
        "size_of(*own, TYPICAL_PULSE_ERROR).rms",
        "0",
        _DEVICE + "pulse_errors_are_reported",
    ),
    "the error of T2* is three times too large": Mutant(
        "device/findings/envelopes.py",
        "float(total / steepness)",
        "3 * float(total / steepness)",
        _MEMORY + "the_errors_of_t2_and_of_the_echo_are_the_size_that_their_intervals_say",
    ),
    "an echo that was not measured is known": Mutant(
        "device/findings/lab_numbers.py",
        "np.where(echoed, *pair)",
        "np.where(True, *pair)",
        _MEMORY + "free_waits_give_the_same_t2_on_any_grid_and_only_bound_the_echo",
    ),
    "noise forgets across a pulse": Mutant(
        "device/model/spectrum.py",
        "exponents += area * remembered",
        "exponents += 0 * remembered",
        "device/test_forward_model.py::test_gaussian_noise_decays_as_its_trajectories_do",
    ),
    "additions cost nothing": Mutant(
        "device/fitting/hypothesis.py",
        "return UNUSUAL if self.unusual else ORDINARY",
        "return -UNUSUAL",
        _MEMORY + "a_steady_qubit_gets_no_memory",
    ),
    "outliers have no heavy tail": Mutant(
        "device/fitting/scatter.py",
        "np.array([20.0, 4.0, 1.0])",
        "np.array([1e4])",
        _SEARCH + "a_quarter_of_the_waits_may_be_garbage",
    ),
    "repeats are pooled": Mutant(
        "device/model/repeats.py",
        "p_value < POOR_FIT and share > _BLURRED",
        "False",
        _SEARCH + "repeats_at_other_frequencies_are_not_pooled_into_a_shorter_t2",
    ),
    "the readout is as poor as it can be": Mutant(
        "device/findings/lab_numbers.py",
        "shift = (1 - np.clip(contrast, 0, 1))",
        "shift = 0 * contrast",
        _SEARCH + "a_warm_qubit_is_not_ruled_out",
    ),
    "no gauge in the bootstrap": Mutant(
        "inference/generator_stage.py", "generators, draw_gauges", "generators, 0 * draw_gauges", _GAUGE
    ),
    "every batch draws the same samples": Mutant(
        "inference/generator_stage.py", '"bootstrap", task[0])', '"bootstrap", 0)', _GAUGE
    ),
    "the gauge's spread halved": Mutant("estimators/spam/gauge.py", "SHARE = 0.25", "SHARE = 0.125", _GAUGE),
    "the gauge's range halved": Mutant(
        "estimators/spam/gauge.py",
        "clip(max=0) - margin",
        "clip(max=0) / 2 - margin",
        _BOOTSTRAP + "the_gauges_range_holds_a_mixed_state_with_perfect_readout",
    ),
    "dispersion ignored in the draws": Mutant("estimators/maps/noise.py", "np.sqrt(self.dispersion)", "1", _DISPERSION),
    "dispersion never measured": Mutant(
        "estimators/maps/series.py", "sum(misfits, Misfit()).dispersion", "1.0", _DISPERSION
    ),
    "the calibration's dispersion ignored": Mutant(
        "estimators/spam/fit.py",
        "fit.curvature[np.ix_(kept, kept)]",
        "fit.curvature[np.ix_(kept, kept)] * np.max(fit.hypothesis.dispersion)",
        _NOISE + "a_calibration_that_claims_too_many_shots_gets_no_smaller_errors",
    ),
    "no error of SPAM in the draws": Mutant(
        "estimators/maps/noise.py",
        "+= np.tensordot(shared",
        "+= 0 * np.tensordot(shared",
        _NOISE + "spams_share_of_the_noise_is_the_scatter_between_calibrations",
    ),
    "shot noise 5% too small": Mutant(
        "estimators/maps/error_terms.py",
        "= np.triu(factor)",
        "= 0.95 * np.triu(factor)",
        _NOISE + "a_depolarized_qubits_map_has_the_variance_of_coin_tosses",
    ),
    "independent outcomes": Mutant(
        "estimators/maps/error_terms.py",
        "errors -= probabilities",
        "errors -= 0 * probabilities",
        _NOISE + "shot_noise_has_the_multinomial_covariance",
    ),
    "unmeasured parts are certain": Mutant(
        "estimators/maps/noise.py",
        "_FILL_ERROR = 0.2",
        "_FILL_ERROR = 0",
        _NOISE + "what_no_setting_measures_is_not_taken_for_certain",
    ),
    "χ² is not rescaled": Mutant(
        "estimates.py",
        "self.variance / (2 * self.mean)",
        "1",
        _NOISE + "a_misfits_p_value_is_that_of_a_scaled_chi_square",
    ),
    "the variance of smoothing quartered": Mutant(
        "estimators/generator/smoothing_error.py",
        "axis=0), variance,",
        "axis=0), variance / 4,",
        _NOISE + "the_posterior_of_a_clear_curve_holds_its_values_and_its_slopes",
    ),
    "intervals that trust the smoother's prior": Mutant(
        "inference/generator_stage.py",
        "error.bias[known], error.variance",
        "0 * error.bias[known], 0 * error.variance",
        "inference/test_intervals.py::test_each_rate_of_a_weakly_changing_qubit_is_covered_though_smoothing_shrinks_it",
    ),
    "the measures of memory keep what their choice gains from noise": Mutant(
        "inference/memory/measures.py",
        "score - float(",
        "score - 0 * float(",
        "inference/test_memory.py::test_noise_alone_does_not_lift_an_interval_from_zero",
    ),
    "the verdict's directions keep what their choice gains from noise": Mutant(
        "inference/verdict/directions.py",
        "float(np.mean(gained) -",
        "float(-",
        _LEVEL + "the_score_of_chosen_directions_gains_nothing_from_the_choice",
    ),
    "90% intervals": Mutant("inference/intervals/terms.py", "_COVERAGE = 0.95", "_COVERAGE = 0.9", _STUDENT),
    "errors leave out the bootstrap's bias": Mutant(
        "inference/intervals/terms.py", "(samples - value)", "(samples - samples.mean(axis=0))", _STUDENT
    ),
    "no repulsion of the rates": Mutant(
        "inference/intervals/sorted_rates.py",
        "np.sum(2 * from_above - from_below,",
        "np.sum(0 * from_above - from_below,",
        _BOOTSTRAP + "equal_rates_are_covered_though_noise_drives_them_apart",
    ),
    "the rates' intervals a fifth narrower": Mutant(
        "inference/intervals/terms.py",
        "variance, coverage_factor(",
        "variance, 0.8 * coverage_factor(",
        _BOOTSTRAP + "rates_far_apart_get_the_interval_of_a_normal_error",
    ),
    "the paper's bootstrap keeps its SPAM": Mutant(
        "inference/paper/bootstrap.py",
        "if self.calibration is None:",
        "if True:",
        _BOOTSTRAP + "the_papers_bootstrap_draws_the_calibration_again",
    ),
    "both shares of the level are 1": Mutant("inference/verdict/evidence.py", "= 0.6, 0.1,", "= 1, 1,", _SHARES),
    "the revival test takes the whole level": Mutant(
        "inference/verdict/evidence.py",
        "distances.p_value / _revival_share",
        "distances.p_value + 0 * _revival_share",
        _SHARES,
    ),
    "no correction for the number of revivals": Mutant(
        "inference/verdict/revival.py", "self.compared.sum()", "1", _REVIVAL
    ),
    "a revival's interval is not corrected": Mutant(
        "inference/verdict/revival.py", "level / comparisons", "level", _REVIVAL
    ),
    "a revival ignores the bias of a norm": Mutant("inference/verdict/revival.py", "bias[None] + ", "", _REVIVAL),
    "a revival ignores the earlier noise": Mutant(
        "inference/verdict/revival.py", "variance[None] + variance[:, None]", "variance[None]", _REVIVAL
    ),
    "no correction for the number of windows": Mutant(
        "inference/verdict/negativity.py", "scores[1:].max(axis=1)", "scores[1:, 0]", _EVEN
    ),
    "a p-value can be zero": Mutant(
        "inference/verdict/negativity.py", "(1 + np.sum(largest[:, None]", "(np.sum(largest[:, None]", _EVEN
    ),
    "the null alone sets the scale": Mutant(
        "inference/verdict/negativity.py", "both.std(axis=0)", "null.std(axis=0)", _EVEN
    ),
    "the null is 10% too narrow": Mutant(
        "inference/verdict/window_statistic.py",
        "centre + self",
        "centre + 0.9 * self",
        _LEVEL + "a_null_sample_is_the_statistic_of_a_unitary_device_with_that_noise",
    ),
    "the null keeps positive noise": Mutant(
        "inference/verdict/window_statistic.py",
        "values - self.reach[:, None]",
        "values",
        _LEVEL + "noise_seldom_moves_the_null_away_from_the_hardest_case",
    ),
    "the verdict trusts one gauge": Mutant(
        "inference/verdict/window_statistic.py",
        "return width * best.x",
        "return start",
        "inference/test_verdict.py::test_systematic_errors_are_not_memory_however_precise_the_counts",
    ),
    "level 2 is read as 0": Mutant(
        "device/model/space.py",
        "[1.0, -1, -1, -1]",
        "[1.0, 1, 1, 1]",
        _LEAKAGE + "a_leaky_cz_gets_its_leakage_and_its_error_and_keeps_its_t1",
    ),
    "what has leaked overlaps by chance": Mutant(
        "predictions/budget.py",
        "each + leaked / 2**qubits",
        "each + 0 * leaked",
        _LEAKAGE + "a_leaky_cz_gets_its_leakage_and_its_error_and_keeps_its_t1",
    ),
    "a virtual detuning is added, not taken out": Mutant(
        "device/model/evolution.py",
        "np.exp(2j * np.pi * data.detunings",
        "np.exp(-2j * np.pi * data.detunings",
        _READINGS + "two_virtual_detunings_give_the_frequency_with_its_sign",
    ),
    "voltages always share their scale": Mutant(
        "device/model/voltages.py",
        "(scale and anchors.agree_with(scale))",
        "scale",
        _READINGS + "three_sweeps_share_a_scale_only_if_they_agree",
    ),
    "no fsync": Mutant("atomic.py", "os.fsync(file.fileno())", "pass", _SYNC),
    "no flush before the fsync": Mutant("atomic.py", "file.flush()", "pass", _SYNC),
}
