"""One module for each value of ``family=``, which sets ``MODEL`` to its OutcomeModel class."""
