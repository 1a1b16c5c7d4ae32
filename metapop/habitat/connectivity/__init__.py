"""The connectivity indices PC and IIC, and what each patch and link adds to them.

Start at `result`, which lists the analyses. `graph` evaluates the index for any subset of the patches, and
`changes` what a patch or a link adds to it. `network` holds the links as the compiled searches take them.
"""
