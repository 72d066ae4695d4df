# @package model
# No switches: fusepose=defaults runs a fusepose experiment with each entry's own settings.
