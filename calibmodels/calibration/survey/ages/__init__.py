"""Numbers, mean length and mean weight at age, from the converted index at length and an age-length key.

1. ``reading`` checks the aged fish, and gives each its species and its year.
2. ``key`` makes each year's key. A length with no aged fish is filled by the multinomial ``logit``.
3. ``weights`` gives the weight of a fish of each length.
4. ``estimating`` applies the keys of one species, and ``tabulating`` collects the species.

For one species in one year, n_j is the converted stratified mean at length j, and M = Σ n_j. T is that of all the
fish, with those that were not measured, which are taken to have the lengths of the rest. The key q_ja is the share of
age a among the aged fish of length j, and v_j is the length or the weight of one fish.

    numbers at age   N_a = (T / M) X_a,   X_a = Σ_j n_j q_ja;   so Σ N_a = T
    mean at age      R_a = Σ_j n_j q_ja v_j / X_a

Their errors follow by the delta method, from these derivatives, in which p_a = X_a / M:

                by n_j                     by T    by q_ja
    N_a         (T / M) (q_ja - p_a)       p_a     (T / M) n_j
    R_a         q_ja (v_j - R_a) / X_a     0       n_j (v_j - R_a) / X_a

The first two columns turn each tow's catches into one value for each age, whose stratified covariance is the tows'
part. They turn the loadings of n_j and T into the factor's part. The last gives the key's part. The three are
independent, and so are added. The aged fish of a length are taken as a random sample of that length.
"""
