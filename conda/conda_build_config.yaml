# The oldest system on which the package runs, as for conda-forge's GNU Radio.
c_stdlib:
  - sysroot                   # [linux]
  - macosx_deployment_target  # [osx]
c_stdlib_version:
  - "2.17"                    # [linux]
  - "11.0"                    # [osx]
