permit (principal in Group::"builders", action in [Action::"read", Action::"write"], resource);
permit (principal == User::"alice", action in [Action::"delete", Action::"admin"], resource);
