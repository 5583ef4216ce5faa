"""One likelihood for the captures and for covariates that are noisy, missing or misclassified.

An animal has *known* covariates z, and *unknown* ones x whose true values were not observed. Its
likelihood, given that it was caught, is

    integral of P(history | x, z) f(readings | x) f(x | z) dx
    ---------------------------------------------------------
    integral of P(caught at all | x, z) f(x | z) dx

and it stands for h = 1 / denominator animals. Each integral is computed as a weighted sum over
*nodes*, which are candidate values of x. Theta holds the parameters of the capture model, and then
those of the density f(x | z).

The modules, in an order to read them:

- ``_unknowns``: which covariates are unknown, and the grid for each numeric one.
- ``_misclassification``: f(readings | x) for a categorical covariate.
- ``_density``: f(x | z), with its derivatives.
- ``_nodes``: the nodes for each animal, and the weights that its readings give them.
- ``_node_table``: a table with a row for each node, and the weighted sums over its rows.
- ``_joint_data``: the tables for the numerator and the denominator, for a block of animals.
- ``_likelihood``: the ratio above, with its derivatives.
- ``_joint_model``: what a fit says about the population.
- ``_joint`` and ``_two_classes``: the estimator, and the steps of its fit.

Shapes use n for animals, s for unknown numeric covariates, q for columns of known covariates, Q for
an animal's nodes and C for the normal components of the density.
"""
