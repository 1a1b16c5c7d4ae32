"""The subcommands: one module each, with a docstring, ``configure(parser)`` and ``run(args)``.

The docstring's first line is the summary in ``metapop --help``, and the whole of it is the subcommand's
own help. ``run`` returns an exit status, or None for 0. ``FIRST`` lists the flags that head the help.
Modules with a leading underscore are shared parts. The ``_options`` modules add and read the common flags,
and `_flags` notes those that have no effect. `_subject` settles the species or kernel of a decision, and
`_report` lays out text and JSON for `_printing`.
"""
