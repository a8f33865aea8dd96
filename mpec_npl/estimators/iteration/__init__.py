"""The loop, the schemes and the operators that sequential estimators share."""
