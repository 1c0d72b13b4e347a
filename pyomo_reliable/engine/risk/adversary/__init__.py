"""The true worst law for one design, where no proof says that it is the nested one."""
