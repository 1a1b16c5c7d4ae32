# Individuals in stages: Poisson births, one multinomial for survival and growth, then any ceiling.


cdef void draw_binomial(
    const Block* b, Alias table, const double* n, double* chance, double* out, uint64_t salt
) noexcept nogil:
    """out ~ Binomial(n, chance), from the table of that chance as far as it goes. `chance` is used up."""
    if table.rows == 0 or look_up(b, table, n, out, salt):
        sample_rest(b, table, n, n, chance, out, salt)


cdef void give_birth(const Block* b, int64_t t, const Life* life, double* means) noexcept nogil:
    """Fill b.y with each stage's newborns."""
    cdef double* trials = b.spare[2]
    cdef Py_ssize_t e, shift, count = b.count
    cdef int s
    for e from 0 <= e < count by WIDTH:
        store(trials + e, splat(poisson_trials()))
    for s in range(b.model.species):
        shift = s * b.stride
        if not life.born[s]:
            memset(b.y + shift, 0, padded(count) * sizeof(double))
            continue
        for e from shift <= e < shift + count by WIDTH:
            store(means + e, vmin(load(means + e) * (1.0 / poisson_trials()), splat(1.0)))
        binomial(trials, means + shift, b.y + shift, b.keys, salt_for(t, FOR_OFFSPRING, s), count)


cdef void survive(const Block* b, int64_t t, const Phase* phase, int stage, double* chance) noexcept nogil:
    """Draw one stage's survivors, and add them to b.y: each transition in turn takes some of those left."""
    cdef const Life* life = &phase.life
    cdef Py_ssize_t e, count = b.count, link, first = life.starts[stage], last = life.starts[stage + 1] - 1
    cdef uint64_t salt = salt_for(t, FOR_SURVIVAL, stage)
    cdef double* left = b.spare[0]
    cdef double* taken = b.spare[2]
    cdef double* target
    cdef Field share
    draw_binomial(b, life.tables[last], b.x + stage * b.stride, chance, left, salt)
    for link in range(first, last):
        share, target = b.field[phase.first + RATES + link], b.y + life.targets[link] * b.stride
        for e from 0 <= e < count by WIDTH:
            store(chance + e, at(share, e))
        draw_binomial(b, life.tables[link], left, chance, taken, salted(salt, MOVE_SALTS + link))
        for e from 0 <= e < count by WIDTH:
            store(left + e, load(left + e) - load(taken + e))
            store(target + e, load(target + e) + load(taken + e))
    target = b.y + life.targets[last] * b.stride
    for e from 0 <= e < count by WIDTH:
        store(target + e, load(target + e) + load(left + e))


cdef void pass_through_stages(Block* b, int64_t t, const Phase* phase) noexcept nogil:
    """The phase's program gives the mean births into each stage, and each stage's chance of survival."""
    cdef int s, species = b.model.species
    cdef double* means = b.spare[0]
    cdef double* chances = b.spare[1]
    cdef Py_ssize_t e
    cdef uint64_t salt = salt_for(t, FOR_CEILING, 0)
    execute(b, phase, &phase.values, b.x, means, chances)
    if b.model.environment:
        scale_by_environment(b, means, species)
        scale_by_environment(b, chances, species)
    give_birth(b, t, &phase.life, means)
    for s in range(species):
        if phase.life.starts[s] < phase.life.starts[s + 1]:
            for e from s * b.stride <= e < s * b.stride + b.count by WIDTH:
                store(chances + e, vmin(load(chances + e), splat(1.0)))
            survive(b, t, phase, s, chances + s * b.stride)
    for e from 0 <= e < (b.count if phase.life.ceiling else 0) by WIDTH:
        keep_at_most(b.y + e, b.stride, species, at(b.field[phase.first + CAPACITY], e), True,
                     unit(draw(iload(b.keys + e), salt)))
