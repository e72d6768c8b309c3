"""Small pure functions of numbers, arrays or CasADi symbols."""
