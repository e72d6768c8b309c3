"""Long-term investment advice under uncertainty."""
