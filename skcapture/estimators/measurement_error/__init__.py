"""The methods that correct for measurement error, and the model of the error that they share.

- The model of the error: ``_error_model``, built by ``_even_error`` and ``_uneven_error``.
- The steps that the corrections share: ``_correction``.
- The conditional score: the estimators ``_conditional_score`` and ``_corrected_chao``, on the
  modules named ``_score_*``. ``_score_distribution`` has the theory.
- Regression calibration: ``_calibration``, on ``_calibration_equations``.
- The parametric EM: ``_parametric_em``, on the modules named ``_em_*``.

In the equations, X holds an animal's true noisy covariates, W a reading of them, S the covariance
of that reading's error, Z the exact covariates, y the number of captures and t that of occasions.
The logit of the capture probability is a + b'X + g'Z. Each method gives every caught animal an
estimating function psi, and the number h of animals that it stands for.

Shapes use n for animals, s for noisy covariates, m for a covariate's columns of readings and k for
parameters.
"""
